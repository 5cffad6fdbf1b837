# SPDX-License-Identifier: GPL-3.0-or-later
"""The staircases, and `lcgnet quantize`."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lcgnet
from lcgnet.cli import main

torch = pytest.importorskip("torch", reason="training needs the 'train' extra")

from trained_tools import excess_db  # noqa: E402

from lcgnet_training import Task, quantize, train  # noqa: E402
from lcgnet_training.staircases import (  # noqa: E402
    TanhSum,
    clustered_levels,
    nearest,
    uniform_levels,
)

TASK = Task(4, 12, "bpsk", snr_db=(0, 20), channel="rayleigh")
VALUES = st.lists(st.floats(-2, 2, width=32), min_size=1, max_size=40).map(torch.tensor)


@pytest.fixture(scope="module")
def model():
    return train(TASK, layers=7, steps=80).model


def steps_of(model):
    return np.stack([model.tensor("alpha"), model.tensor("beta")])


@given(VALUES, st.integers(2, 8))
def test_an_untrained_soft_staircase_freezes_into_the_hard_one(values, bits):
    levels = uniform_levels(2, bits)
    table, indices = TanhSum(levels).freeze(values)
    assert len(table) <= len(levels) == 2**bits - 1
    assert (table[indices] - values).abs().max() <= levels.diff()[0] / 2 + 1e-5
    assert (table - levels[nearest(table, levels)]).abs().max() < 1e-5


def test_freezing_is_the_limit_of_any_soft_staircase():
    staircase, x = TanhSum(uniform_levels(2, 3)), torch.linspace(-3, 3, 101)
    generator = torch.Generator().manual_seed(0)
    for parameter in staircase.parameters():
        parameter.data += torch.randn(6, generator=generator)
    table, indices = staircase.freeze(x)
    assert len(table) <= 7
    torch.testing.assert_close(table[indices], staircase(x, 1e6))


@given(VALUES, st.integers(1, 16))
def test_clustering_is_exact_when_there_are_levels_enough(values, count):
    table = clustered_levels(values, count)
    assert len(table) <= count and table.isfinite().all()
    if len(values.unique()) <= count:
        torch.testing.assert_close(table[nearest(values, table)], values)


@pytest.mark.parametrize("bits", [2, 5, 8])
def test_hard_quantizer_rounds_to_even_steps(model, bits):
    # The last β is never used, and is free to take any level.
    used = np.ones((2, 7, 8), bool)
    used[1, -1] = False
    before = steps_of(model)[used]
    step = np.abs(before).max() / (2 ** (bits - 1) - 1)
    after = steps_of(quantize(model, TASK, bits, "hard", steps=1).model)[used]
    np.testing.assert_allclose(after, np.round(before / step) * step, atol=1e-5)


def test_learning_beats_rounding(model):
    hard, soft, aware = (quantize(model, TASK, 3, m, steps=120) for m in ("hard", "soft", "aware"))
    assert max(aware.validation_loss, soft.validation_loss) < hard.validation_loss - 1
    assert excess_db(aware.model, 10) < 0.1
    for outcome in (hard, soft, aware):
        assert len(np.unique(steps_of(outcome.model))) <= 8


@pytest.mark.parametrize("name", ["v-4x16-qam", "s-4x16-qam"])
def test_command_writes_a_table_that_both_tensors_share(name, tmp_path):
    path = tmp_path / "q.lcg"
    assert main(["quantize", name, "--bits", "4", "--steps", "40", "-q", "-o", str(path)]) == 0
    model = lcgnet.load_model(path)
    alpha, beta = model.tensors["alpha"], model.tensors["beta"]
    assert alpha.bits == beta.bits == 4
    np.testing.assert_array_equal(alpha.table, beta.table)
    assert model.recipe["start"] == lcgnet.load_model(name).checksum
    assert excess_db(model, 10) < 0.1


def quantize_with_recipe(model, recipe, flags, folder):
    lcgnet.save_model(replace(model, recipe=recipe), folder / "in.lcg")
    files = [str(folder / "in.lcg"), "-o", str(folder / "out.lcg")]
    return main(["quantize", *files, "--method", "hard", "--steps", "1", "-q", *flags.split()])


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("", ("kronecker", 0.8, [5, 20])),
        ("--channel rayleigh", ("rayleigh", None, [5, 20])),
        ("--snr 0 10", ("kronecker", 0.8, [0, 10])),
    ],
)
def test_command_keeps_the_models_channel_and_snr_unless_told(model, flags, expected, tmp_path):
    recipe = {"channel": "kronecker", "correlation": 0.8, "snr_db": [5, 20]}
    assert quantize_with_recipe(model, recipe, flags, tmp_path) == 0
    made = lcgnet.load_model(tmp_path / "out.lcg").recipe
    assert (made["channel"], made.get("correlation"), made["snr_db"]) == expected


@pytest.mark.parametrize(
    ("recipe", "message"),
    [
        ({"channel": "file", "file": "site.npy"}, "site.npy; give those channels"),
        ({"channel": "kronecker", "correlation": "0.5j"}, "cannot be read back"),
    ],
)
def test_command_asks_for_a_channel_that_it_cannot_remake(model, recipe, message, tmp_path, capsys):
    assert quantize_with_recipe(model, recipe, "", tmp_path) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("v-2x8-qam --bits 1", "at least 2"),
        ("v-2x8-qam --bits 9", "limit of 8"),
        ("v-2x8-qam --constellation bpsk", "family"),
        ("missing.lcg", "no model file"),
    ],
)
def test_command_refuses_bad_input(flags, message, tmp_path, capsys):
    assert main(["quantize", *flags.split(), "-o", str(tmp_path / "q.lcg")]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
