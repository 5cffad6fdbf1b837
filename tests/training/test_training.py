# SPDX-License-Identifier: GPL-3.0-or-later
"""The trainer, its schedules and the `lcgnet train` command."""

import signal
import subprocess
import sys

import numpy as np
import pytest

import lcgnet
from lcgnet import native
from lcgnet.channels import make_channel
from lcgnet.cli import main
from lcgnet.model_file import encode

torch = pytest.importorskip("torch", reason="training needs the 'train' extra")

from trained_tools import excess_db, transmit  # noqa: E402

from lcgnet_training import NETWORKS, Task, paper_schedule, train  # noqa: E402
from lcgnet_training.margin import sources_with_margin  # noqa: E402
from lcgnet_training.network import Network  # noqa: E402
from lcgnet_training.session import Session  # noqa: E402
from lcgnet_training.task import TEST, TRAINING, VALIDATION, Sampler, Source  # noqa: E402


@pytest.mark.parametrize(("num_tx", "num_rx"), [(1, 1), (3, 7), (33, 65)])
@pytest.mark.parametrize("algorithm", ["lcgnet-v", "lcgnet-s"])
@pytest.mark.parametrize("constellation", ["bpsk", "16qam"])
def test_torch_numpy_and_every_simd_path_agree(num_tx, num_rx, algorithm, constellation):
    task = Task(num_tx, num_rx, constellation, snr_db=(0, 20))
    network = NETWORKS[algorithm](task, layers=9)
    # Every entry differs, so that a swapped index shows.
    steps = torch.rand(network.step_sizes().shape, generator=torch.Generator().manual_seed(1))
    network.set_step_sizes(0.2 + 0.3 * steps)
    model = network.to_model({})
    samples = Sampler(task, [Source("rayleigh", {})], TEST, vectors=3).draw(5)
    expected = network(network.prepare(samples)).detach().numpy()
    inputs = [samples[name].numpy() for name in ("y", "h", "noise_var")]

    try:
        for backend, path in [("numpy", None), *(("native", p) for p in native.simd_paths())]:
            if path:
                native.force_simd_path(path)
            detector = lcgnet.Detector(algorithm, constellation, model, backend, check=False)
            x = detector.detect(*inputs).estimates
            np.testing.assert_allclose(np.concatenate([x.real, x.imag], -1), expected, atol=2e-5)
    finally:
        if native.available():
            native.force_simd_path(None)


@pytest.mark.parametrize(
    ("num_tx", "num_rx", "constellation", "algorithm"),
    [
        (1, 1, "bpsk", "lcgnet-v"),
        (1, 1, "qpsk", "lcgnet-v"),
        (3, 7, "bpsk", "lcgnet-v"),
        (3, 7, "bpsk", "lcgnet-s"),
        (33, 65, "64qam", "lcgnet-v"),
    ],
)
def test_a_short_run_reaches_the_exact_linear_detector(num_tx, num_rx, constellation, algorithm):
    model = train(Task(num_tx, num_rx, constellation), algorithm, steps=40).model
    assert (model.kind, model.num_tx, model.num_rx, model.layers) == (algorithm, num_tx, num_rx, 15)
    assert abs(excess_db(model, snr_db=15)) < 0.1


def test_the_seed_decides_the_model_and_torchs_own_is_untouched():
    state = torch.get_rng_state()
    files = [encode(train(Task(3, 7, "qpsk", seed=s), layers=3, steps=5).model) for s in (1, 1, 2)]
    assert files[0] == files[1] != files[2]
    assert torch.equal(state, torch.get_rng_state())


def test_complex_models_treat_real_and_imaginary_parts_alike():
    model = train(Task(3, 7, "qpsk"), layers=3, steps=20).model
    for name in ("alpha", "beta"):
        np.testing.assert_array_equal(*np.split(model.tensor(name), 2, axis=1))


def test_only_arrays_with_layers_to_spare_train_on_correlated_channels():
    assert len(sources_with_margin(Task(2, 8, "qpsk"), 15)) > 4
    assert [source.name for source in sources_with_margin(Task(32, 64, "qpsk"), 15)] == ["rayleigh"]


def test_fine_tuning_repairs_a_model_that_diverges_on_new_channels():
    start = train(Task(8, 32, "qpsk", channel="rayleigh"), layers=12, steps=10).model
    options = {"correlation": 0.7}
    task = Task(8, 32, "qpsk", snr_db=(0, 10), channel="kronecker", channel_options=options)
    tuned = train(task, start=start, steps=60).model
    assert excess_db(start, 10, "kronecker", **options) > 10
    fresh = train(task, layers=12, steps=20).model
    loss = [excess_db(model, 10, "kronecker", **options) for model in (tuned, fresh)]
    assert loss[0] < min(loss[1] + 0.2, 1)
    assert tuned.recipe["start"] == start.checksum


@pytest.fixture
def phases(monkeypatch):
    """Each phase of the paper's schedule: its SNRs, depth, rate, and if it began from zero."""
    seen, descend = [], paper_schedule._Level.descend

    def record(level, start, mask, rate, *rest):
        snrs = (10 * torch.log10(0.25 / level.pool["noise_var"])).round().unique().tolist()
        seen.append((snrs, start.shape[1], rate, not start.any()))
        return descend(level, start, mask, rate, *rest)

    monkeypatch.setattr(paper_schedule._Level, "descend", record)
    return seen


def test_the_papers_schedule_grows_from_zero_and_descends_in_snr(phases):
    task = Task(2, 8, "bpsk", snr_db=(5, 10), channel="rayleigh")
    model = train(task, layers=2, steps=300, schedule="paper").model
    growth = [([10], depth, rate) for depth in (1, 2) for rate in (1e-3, 5e-4)]
    descent = [([10], 2, 5e-4), ([5, 10], 2, 5e-4), ([5, 10], 2, 5e-4)]
    assert [phase[:3] for phase in phases] == growth + descent
    assert [phase[3] for phase in phases] == [True] + [False] * 6
    # From the sent symbols alone it learns that they are real, which LMMSE does not know.
    assert excess_db(model, 5, reference="lmmse") < -1


def test_the_papers_schedule_fine_tunes_a_model_whole(phases):
    start = lcgnet.load_model("s-4x16-qam")
    model = train(
        Task(4, 16, "qpsk", snr_db=(25, 30)), start=start, steps=5, schedule="paper"
    ).model
    assert [phase[:2] for phase in phases] == [([30], 15), ([25, 30], 15)]
    assert excess_db(model, 30) < 0.1


def test_a_files_held_out_part_is_never_trained_on():
    stored = make_channel("rayleigh", 2, 4).draw(10) * np.float32(1e-6)
    task = Task(2, 4, "qpsk", channel="file", channel_options={"matrices": stored}, held_out=0.3)
    unit = stored * np.sqrt(2) / np.linalg.norm(stored, axis=(1, 2), keepdims=True)

    def used(split):
        h = Sampler(task, [Source("file", {})], split, 1).draw(50)["h"].numpy()
        return set(np.abs(h[:, None] - unit).sum((2, 3)).argmin(1))

    assert used(TRAINING) == set(range(7))
    assert used(VALIDATION) == used(TEST) == {7, 8, 9}


class Gain(Network):
    """The least that a new kind has to give: here, one gain on the matched filter."""

    kind = "gain"

    def __init__(self, task, layers):
        super().__init__(task, layers)
        self.gain = torch.nn.Parameter(torch.zeros(layers))

    def loss(self, batch):
        return (
            (self.gain * (batch["y"] @ batch["h"].conj()) - batch["symbols"]).abs().square().mean()
        )

    def to_model(self, recipe):
        return lcgnet.Model("gain", None, None, "complex", {"gain": self.gain.detach().numpy()})


def test_a_new_kind_needs_only_a_loss(monkeypatch):
    monkeypatch.setitem(NETWORKS, "gain", Gain)
    model = train(Task(4, 8, "qpsk", snr_db=(0, 0)), "gain", layers=1, steps=200).model
    # E[s* z] / E|z|² = 1 / (1 + Nt/Nr + noise variance)
    assert model.tensor("gain")[0] == pytest.approx(0.5, abs=0.02)


def test_ctrl_c_returns_the_best_state_and_not_the_last(monkeypatch):
    def ruin_then_interrupt(session, parameters, loss, steps):
        session.network.shared.data += 5
        session.validate()
        raise KeyboardInterrupt

    monkeypatch.setattr(Session, "lbfgs", ruin_then_interrupt)
    outcome = train(Task(3, 12, "qpsk"), steps=10)
    assert outcome.interrupted and outcome.model.recipe["interrupted"]
    assert abs(excess_db(outcome.model, 10)) < 0.1


def test_ctrl_c_saves_the_model(tmp_path):
    path = tmp_path / "model.lcg"
    flags = "train --tx 3 --rx 7 --layers 40 --schedule paper -o"
    with subprocess.Popen(
        [sys.executable, "-m", "lcgnet", *flags.split(), path],
        stderr=subprocess.PIPE,
    ) as process:
        try:
            shown = b""
            while b"validation loss" not in shown:
                shown += (more := process.stderr.read1())
                assert more, shown
            process.send_signal(signal.SIGINT)
            assert b"best model so far" in process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert process.returncode == 130
    assert lcgnet.load_model(path).layers == 40


def test_command_trains_on_a_file_and_reports_the_held_out_part(tmp_path, capsys):
    np.save(tmp_path / "site.npy", make_channel("kronecker", 3, 7).draw(200))
    flags = "train --tx 3 --rx 7 --constellation 16qam --steps 20 --seed 4 --channel-file"
    assert main([*flags.split(), str(tmp_path / "site.npy"), "-o", str(tmp_path / "m.lcg")]) == 0
    assert "the 40 held-out matrices" in capsys.readouterr().out
    model = lcgnet.load_model(tmp_path / "m.lcg")
    assert (model.recipe["file"], model.recipe["seed"]) == ("site.npy", 4)
    y, h, noise_var, sent = transmit(model, "16qam", 30, "kronecker")
    symbols = lcgnet.Detector("lcgnet-v", "16qam", model).detect(y, h, noise_var).symbols
    assert (symbols != sent).mean() < 0.01


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "--tx 32 --rx 64"),
        ("--tx 8 --rx 4", "more users (8) than antennas (4)"),
        ("--tx 2 --rx 4 --layers 0", "layers"),
        ("--tx 2 --rx 4 --steps 0", "step"),
        ("--tx 2 --rx 4 --seed -1", "seed"),
        ("--tx 2 --rx 4 --snr 20 10", "SNR range"),
        ("--tx 2 --rx 4 --snr nan 10", "SNR range"),
        ("--tx 2 --rx 4 --algorithm lmmse", "choose from lcgnet-v"),
        ("--tx 2 --rx 4 --schedule slow", "choose from fast, paper"),
        ("--tx 2 --rx 4 --held-out 0.5", "--channel-file"),
        ("--tx 2 --rx 4 -o nowhere/m.lcg", "no folder"),
        ("--start v-2x8-qam --tx 3", "number of users is 2, but 3"),
        ("--start v-2x8-qam --constellation bpsk", "family"),
        ("--start v-4x16-qam --layers 3", "layers is 15, but 3"),
    ],
)
def test_command_refuses_bad_input_and_keeps_the_old_file(flags, message, tmp_path, capsys):
    path = tmp_path / "m.lcg"
    path.write_text("earlier work")
    assert main(["train", "-o", str(path), *flags.split()]) == 2
    assert message in capsys.readouterr().err
    assert path.read_text() == "earlier work"
