"""The bundled LcgNetV and LcgNetS models, with the check off. None of this needs torch."""

import re
from pathlib import Path

import numpy as np
import pytest
from trained_tools import excess_db, nmse_db, transmit

import lcgnet
from lcgnet.bundled import FOLDER

NAMES = [name for name in lcgnet.bundled_models() if name.startswith(("v-", "s-"))]


def test_each_has_a_line_that_remakes_it():
    script = (Path(__file__).parents[2] / "scripts" / "make-models").read_text()
    assert set(NAMES) == set(re.findall(r"^model ([vs]-\S+) .*--seed", script, re.MULTILINE))


@pytest.mark.parametrize("name", NAMES)
def test_each_matches_its_exact_filter(name):
    model = lcgnet.load_model(name)
    assert name.split("-")[1] == model.size
    assert abs(excess_db(model, 8, symbols=2048)) < 0.1


def test_seven_layers_reach_minus_30_db():
    model = lcgnet.load_model("v-32x64-bpsk-l7")
    assert model.layers == 7
    assert nmse_db(model, 30) < -30


@pytest.mark.parametrize("name", ["s-32x64-bpsk", "s-32x64-qam"])
@pytest.mark.parametrize("snr_db", [0, 10, 20, 30])
def test_scalar_steps_are_within_half_a_db_of_lmmse(name, snr_db):
    model = lcgnet.load_model(name)
    assert model.layers == 15
    assert abs(excess_db(model, snr_db)) < 0.5


@pytest.mark.parametrize("bits", [3, 4])
def test_quantized_models_lose_next_to_nothing(bits):
    model = lcgnet.load_model(f"v-32x64-bpsk-q{bits}")
    assert len(np.unique([model.tensor("alpha"), model.tensor("beta")])) <= 2**bits
    # BER 1e-4 falls near 7 dB.
    assert excess_db(model, 7) < 0.02
    assert excess_db(model, 30) < 0.1


def test_the_3_bit_file_fits_in_1280_bytes():
    assert lcgnet.load_model("v-32x64-bpsk-q3").layers == 15
    assert (FOLDER / "v-32x64-bpsk-q3.lcg").stat().st_size <= 1280


def test_two_users_may_be_strongly_correlated():
    model = lcgnet.load_model("v-2x8-qam")
    assert excess_db(model, 20, "kronecker", tx_correlation=0.95, rx_correlation=0.3) < 0.1


@pytest.mark.parametrize(
    ("name", "constellation", "snr_db"), [("bpsk", "bpsk", 4), ("qam", "16qam", 15)]
)
def test_under_1_percent_of_rayleigh_channels_are_escalated(name, constellation, snr_db):
    model = lcgnet.load_model(f"v-32x64-{name}")
    *inputs, _ = transmit(model, constellation, snr_db, symbols=32_000)
    status = lcgnet.Detector("lcgnet-v", constellation, model).detect(*inputs).status
    assert (status != lcgnet.DETECTED).mean() < 0.01
