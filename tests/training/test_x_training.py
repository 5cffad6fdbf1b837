# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest

import lcgnet
from lcgnet.algorithms.grid_problem import to_equalised
from lcgnet.cli import main

torch = pytest.importorskip("torch", reason="training needs the 'train' extra")

from lcgnet_training import Task, train  # noqa: E402
from lcgnet_training.lcgnet_x import LcgNetX  # noqa: E402
from lcgnet_training.varied_links import Exercise, VariedLinks, mixed_channels  # noqa: E402


def level_errors(model, links):
    """Of the bare torch network."""
    network = LcgNetX(Task(4, 8, "qpsk"), model.layers)
    network.load(model)
    exercise = Exercise(**links.exercise())
    with torch.no_grad():
        return int((exercise.nearest(torch, network(exercise).z) != exercise.sent).sum())


@pytest.mark.parametrize(("num_tx", "num_rx"), [(1, 1), (3, 7), (33, 65)])
@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_torch_agrees_with_the_detector(num_tx, num_rx, backend):
    task = Task(num_tx, num_rx, "16qam", snr_db=(15, 25), channel="rayleigh")
    links = VariedLinks(task, 0).draw(100 * max(num_tx, 8), 1)
    rows = (links.levels == 4) & (links.distortion == 0)
    network = LcgNetX(task, 32)
    network.load(lcgnet.load_model("x-any"))
    exercise = Exercise(**links.exercise())[torch.from_numpy(rows)]
    with torch.no_grad():
        outcome = network(exercise)
    problem = Exercise(*(tensor.numpy() for tensor in vars(exercise).values()))
    expected = to_equalised(problem, outcome.z.numpy(), outcome.variance.numpy()).estimates

    batch = links.batch[rows]
    detector = lcgnet.Detector("lcgnet-x", "16qam", backend=backend, check=False)
    error = np.abs(detector.detect(batch.y, batch.h, batch.noise_var).estimates - expected).max(-1)
    # A vector that never settles amplifies rounding.
    assert len(error) > 30
    assert np.median(error) < 1e-5
    assert np.mean(error < 1e-3) > 0.9


def test_training_from_scratch_is_seeded_and_learns():
    task = Task(8, 16, "16qam", channel="rayleigh", seed=4)
    first, second, longer = (train(task, "lcgnet-x", layers=5, steps=n).model for n in (2, 2, 40))
    assert first.checksum == second.checksum
    links = VariedLinks(task, 2).draw(40_000, 2)
    assert level_errors(longer, links) < 0.9 * level_errors(first, links)


def test_a_sites_channels_specialise_the_bundled_model(tmp_path, capsys):
    np.save(tmp_path / "site.npy", mixed_channels(np.random.default_rng(0), 50, 12, 3))
    path = tmp_path / "site.lcg"
    arguments = [
        "train",
        "--algorithm",
        "lcgnet-x",
        "--tx",
        "3",
        "--rx",
        "12",
        "--constellation",
        "16qam",
        "--steps",
        "4",
    ]
    assert not main([*arguments, "--channel-file", str(tmp_path / "site.npy"), "-o", str(path)])
    assert "10 held-out matrices" in capsys.readouterr().out
    model, bundled = lcgnet.load_model(path), lcgnet.load_model("x-any")
    assert (model.size, model.recipe["start"]) == ("3x12", bundled.checksum)
    assert model.checksum != bundled.checksum
    with pytest.raises(lcgnet.ModelError, match=r"3x12.*4x12"):
        lcgnet.Detector("lcgnet-x", "16qam", model, num_tx=4, num_rx=12)


def test_with_no_size_the_model_serves_every_size(tmp_path):
    path = tmp_path / "any.lcg"
    assert not main(
        [
            "train",
            *["--algorithm", "lcgnet-x", "--layers", "3", "--steps", "3", "-q", "-o"],
            str(path),
        ]
    )
    assert lcgnet.load_model(path).size == "any size"
    with pytest.raises(ValueError, match="lcgnet-v is trained for one size"):
        train(Task(4, 8, "qpsk", any_size=True), "lcgnet-v")
