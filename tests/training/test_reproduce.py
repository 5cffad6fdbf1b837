# SPDX-License-Identifier: GPL-3.0-or-later
"""`lcgnet reproduce`: its measurements against theory, its files, and its page in the docs."""

import csv
import math
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lcgnet
from lcgnet.cli import main, reproduce

pytest.importorskip("torch", reason="training needs the 'train' extra")

from lcgnet_training import Outcome, Task, paper
from lcgnet_training.detnet import DetNet
from lcgnet_training.lcgnet_linear import LcgNetV
from lcgnet_training.paper import convergence, measure, testbench
from lcgnet_training.paper.measure import RESAMPLES, Entrant, Figure, sweep
from lcgnet_training.paper.results import Claim

DOCS = Path(__file__).parents[2] / "docs"


def read(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def one_user(snrs, metric, blocks, seed=0, **entrants):
    entrants = entrants or {"zf": Entrant(lcgnet.Detector("zf", "bpsk"))}
    return sweep(Task(1, 1, "bpsk", seed=seed), snrs, entrants, metric, blocks)


def rayleigh_ber(snr_db):
    return (1 - (1 + 10 ** (-snr_db / 10)) ** -0.5) / 2


def test_intervals_cover_the_rayleigh_formula():
    snrs, held = (10, 12, 14, 16), []
    for seed in range(20):
        curve = one_user(snrs, "BER", 30, seed)["zf"]
        rate, crossing = curve.at(14).summary(), curve.snr_for(rayleigh_ber(13)).summary()
        low, high = curve.counts[2].interval()
        truth = rayleigh_ber(14)
        held.append([rate[1] < truth < rate[2], crossing[1] < 13 < crossing[2], low < truth < high])
        assert crossing[2] - crossing[1] < 3.5
    assert np.mean(held, axis=0).min() >= 0.8


def test_nmse_matches_theory():
    # Zero forcing leaves an error of σ² Nr/(Nr − Nt) on each symbol.
    entrants = {"zf": Entrant(lcgnet.Detector("zf", "qpsk"))}
    curve = sweep(Task(4, 12, "qpsk"), [10], entrants, "NMSE", 20)["zf"]
    assert curve.at(10).summary()[0] == pytest.approx(0.1 * 4 / 8, rel=0.03)


def test_detectors_share_their_data_and_slow_ones_take_a_part():
    zf = lcgnet.Detector("zf", "bpsk")
    curves = one_user((16, 20), "BER", 20, a=Entrant(zf), b=Entrant(zf), slow=Entrant(zf, 0.5, 18))
    assert (curves["a"].at(20) - curves["b"].at(20)).summary() == (0, 0, 0)
    assert [counts.bits for counts in curves["slow"].counts] == [0, curves["a"].counts[1].bits / 2]


def test_a_rate_that_is_never_met_is_not_extrapolated():
    figure = one_user((0, 5), "BER", 8)["zf"].snr_for(1e-4)
    assert Claim("", "", figure).ours() == "not reached"


@given(st.floats(-100, 100), st.floats(0, 10))
def test_a_claim_shows_its_value_inside_its_interval(value, spread):
    text = Claim("", "", Figure(value + spread * np.r_[0, np.linspace(-1, 1, RESAMPLES)])).ours()
    shown, low, high = map(float, re.fullmatch(r"(\S+) \((\S+) to (\S+)\)", text).groups())
    assert low <= shown <= high and math.isclose(shown, value, abs_tol=0.0051)
    assert "-0.00" not in text


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Every experiment, with next to no data or training. Plots are drawn but not rendered."""
    folder = tmp_path_factory.mktemp("reproduction")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(paper, "QUICK", testbench.Effort(blocks=1, steps=1))
        patch.setattr(convergence, "DEPTHS", (6, 7))
        patch.setattr(DetNet, "default_layers", 2)
        patch.setattr(measure, "BLOCK_VECTORS", 1)
        patch.setattr(measure, "RESAMPLES", 20)
        patch.setattr(LcgNetV, "pool_size", 1024)
        patch.setattr(LcgNetV, "validation_size", 512)
        patch.setattr(paper.results, "save_plot", lambda axes, path: path.write_text(legend(axes)))
        assert main(["reproduce", "--quick", "-o", str(folder)]) == 0
    return folder


def legend(axes):
    return "\n".join([axes.get_title(), *axes.get_legend_handles_labels()[1]])


def test_each_experiment_writes_its_claims_and_a_csv_file_for_each_plot(results):
    for name in paper.EXPERIMENTS:
        assert f"\n  {name} " in reproduce.__doc__
        assert read(results / f"{name}-claims.csv")
        assert list(results.glob(f"{name}*.png"))
    for plot in results.glob("*.png"):
        assert read(plot.with_suffix(".csv"))


def test_every_bpsk_plot_has_the_widely_linear_filter(results):
    legends = [plot.read_text() for plot in results.glob("*.png")]
    bpsk = [text for text in legends if "BPSK" in text]
    assert len(bpsk) == 13
    assert all("\nWidely linear" in text for text in bpsk)


def test_detnets_plots_state_its_budget_beside_the_papers(results):
    for size in ("32x32", "32x128"):
        title = (results / f"detnet-{size}.png").read_text()
        assert "1 steps of 256 vectors (the paper: 3 days)" in title


def test_staircases_are_those_of_the_saved_files(results):
    rows = read(results / "staircases-3bit.csv")
    table = lcgnet.load_model(results / "models" / "v-32x64-bpsk-soft3.lcg").tensors["alpha"].table
    stored = sorted({float(row["stored"]) for row in rows if row["quantizer"] == "Soft"})
    np.testing.assert_allclose(stored, table, atol=1e-6)


def test_the_docs_show_every_plot(results):
    shown = re.findall(r"images/paper/([\w-]+\.png)", (DOCS / "paper.md").read_text())
    assert set(shown) == {plot.name for plot in results.glob("*.png")}
    assert set(shown) == {image.name for image in (DOCS / "images" / "paper").iterdir()}


def test_costs_agree_with_the_paper(tmp_path, capsys):
    folder = tmp_path / "new" / "folder"
    assert main(["reproduce", "costs", "--format", "svg", "-o", str(folder)]) == 0
    assert re.search(r"3-bit indices +5,760 +5,760", capsys.readouterr().out)
    bits = {row["detector"]: row["parameter_bits"] for row in read(folder / "costs-memory.csv")}
    assert (bits["LcgNetV"], bits["QLcgNetV, 3 bits"]) == ("61440", "5760")
    assert "<svg" in (folder / "costs-operations.svg").read_text()


def test_ctrl_c_in_training_ends_the_run_and_keeps_what_is_done(tmp_path, monkeypatch):
    cut_short = Outcome(lcgnet.load_model("v-32x64-bpsk"), 0, interrupted=True)
    monkeypatch.setattr(testbench, "train", lambda *args, **options: cut_short)
    monkeypatch.setattr(paper.results, "save_plot", lambda axes, path: None)
    assert main(["reproduce", "costs", "layers", "-o", str(tmp_path)]) == 130
    assert {path.name.split("-")[0] for path in tmp_path.iterdir()} == {"costs"}


@pytest.mark.parametrize(
    ("flags", "message"),
    [("costs size", "choose from layers"), ("--seed -1", "seed"), ("-o taken", "is a file")],
)
def test_command_refuses_bad_input_before_any_work(flags, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("taken").write_text("")
    assert main(["reproduce", *flags.split()]) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]
