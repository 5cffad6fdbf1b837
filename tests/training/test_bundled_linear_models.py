# SPDX-License-Identifier: GPL-3.0-or-later
"""The bundled LcgNetV and LcgNetS models, with the check off. None of this needs torch."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from trained_tools import excess_db, nmse_db, transmit

import lcgnet
from lcgnet.bundled import FOLDER
from lcgnet.channels import make_channel
from lcgnet.gaussian import ComplexNormal
from lcgnet.intervals import snr_at_ber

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
@pytest.mark.parametrize("snr_db", range(0, 31, 5))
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


def test_quantized_models_lose_under_a_tenth_of_a_db_at_ber_1e_4():
    full = lcgnet.load_model("v-32x64-bpsk")
    # Plain rounding to 4 bits shows that the measurement can see a loss.
    step = max(np.abs(full.tensor(name)).max() for name in full.tensors) / 7
    rounded = {name: np.round(full.tensor(name) / step) * step for name in full.tensors}
    models = [full, "v-32x64-bpsk-q3", "v-32x64-bpsk-q4", replace(full, tensors=rounded)]

    snrs, h = (6, 7, 8), make_channel("rayleigh", 32, 64, 5).draw(1000)
    sent = np.random.default_rng(5).choice(np.complex64([-1, 1]), (1000, 64, 32))
    signal, noise = sent @ h.swapaxes(1, 2), ComplexNormal(5).draw((1000, 64, 64))

    def ber(model, snr_db):
        noise_var = lcgnet.noise_variance(snr_db, 32, 64)
        detector = lcgnet.Detector("lcgnet-v", "bpsk", model, check=False)
        out = detector.detect(signal + noise * noise_var**0.5, h, noise_var)
        return (out.symbols != sent).mean()

    needed, q3, q4, plain = (snr_at_ber(snrs, [ber(m, s) for s in snrs], 1e-4) for m in models)
    assert needed == pytest.approx(6.8, abs=0.2)
    assert abs(q3 - needed) < 0.1 and abs(q4 - needed) < 0.1
    assert plain - needed > 0.27


def test_the_3_bit_file_fits_in_1280_bytes():
    model = lcgnet.load_model("v-32x64-bpsk-q3")
    assert model.layers == 15
    assert sum(tensor.indices.size * tensor.bits for tensor in model.tensors.values()) == 720 * 8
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
