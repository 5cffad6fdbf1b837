# SPDX-License-Identifier: GPL-3.0-or-later
"""LcgNetV and LcgNetS at sizes with no trained model. None of this needs torch."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from trained_tools import excess_db, nmse_db, transmit

import lcgnet
from lcgnet.cli import main
from lcgnet.step_sizes import computed_model

TRAINED = [
    f"{kind}-{size}-{symbols}"
    for kind, symbols in (("v", "qam"), ("v", "bpsk"), ("s", "bpsk"))
    for size in ("2x8", "10x10", "16x64", "32x32", "32x64")
]


@pytest.mark.parametrize("name", TRAINED)
def test_computed_steps_are_within_a_fifth_of_a_db_of_trained_ones(name):
    trained = lcgnet.load_model(name)
    computed = computed_model(trained.kind, trained.family, trained.num_tx, trained.num_rx)
    assert computed.checksum != trained.checksum
    for snr_db in (0, 15, 30):
        assert (
            nmse_db(computed, snr_db, symbols=4096) < nmse_db(trained, snr_db, symbols=4096) + 0.2
        )


@given(st.integers(1, 24), st.integers(0, 100), st.sampled_from("vs"), st.booleans())
def test_the_bare_network_matches_its_exact_filter_at_any_size(users, spare, kind, real):
    model = lcgnet.load_model(f"{kind}-{users}x{users + spare}-{'bpsk' if real else 'qam'}")
    assert abs(excess_db(model, 10, symbols=512)) < 0.1


@pytest.mark.parametrize("size", [(512, 512), (512, 4096), (1, 4096), (2, 4096), (300, 301)])
def test_the_largest_sizes_have_usable_steps(size):
    model = computed_model("lcgnet-s", "complex", *size)
    assert 1 <= model.layers <= 32
    assert np.all((model.tensor("alpha") > 0) & (model.tensor("beta") >= 0))


@pytest.mark.parametrize("size", [(4, 16), (8, 32), (16, 128)])
def test_spare_steps_cover_correlated_users_as_trained_ones_do(size):
    models = computed_model("lcgnet-v", "complex", *size), "v-{}x{}-qam".format(*size)
    errors = [nmse_db(lcgnet.load_model(m), 15, "kronecker", correlation=0.5) for m in models]
    assert errors[0] < errors[1] + 0.2


@pytest.mark.parametrize("algorithm", ["lcgnet-v", "lcgnet-s"])
@pytest.mark.parametrize("constellation", ["bpsk", "qpsk"])
def test_a_newcomers_size_is_detected_by_the_network_itself(algorithm, constellation):
    detector = lcgnet.Detector(algorithm, constellation, num_tx=4, num_rx=8)
    *inputs, sent = transmit(detector.model, constellation, 20)
    out = detector.detect(*inputs)
    assert np.array_equal(out.symbols, sent)
    assert (out.status != lcgnet.DETECTED).mean() < 0.01


def test_inspect_says_which_steps_a_size_gets(capsys):
    for name, computed in (("v-4x8-qam", True), ("v-4x16-qam", False)):
        assert main(["inspect", name]) == 0
        assert ("not trained" in capsys.readouterr().out) == computed
    assert main(["inspect", "v-8x4-qam"]) == 2
    assert "more users (8) than antennas (4)" in capsys.readouterr().err
