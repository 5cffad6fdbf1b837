# SPDX-License-Identifier: GPL-3.0-or-later
"""LcgNet-X with its bundled model, EP and K-best: error rates, safety and LLRs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from links import Link, link, normal, rayleigh, send

import lcgnet

NON_LINEAR = ["lcgnet-x", "ep", "kbest"]


def assert_near_the_best(data, constellation, published_ep, published_kbest, most_escalated):
    """The published symbol error rates are Sionna 2.2.0's, each on 6,000 vectors."""
    result = data.detect("lcgnet-x", constellation)
    errors = np.count_nonzero(result.symbols != data.sent)
    textbook = data.symbol_errors("ep", constellation, check=False)
    assert 0.6 < textbook / data.sent.size / published_ep < 1.6
    assert errors <= 1.1 * textbook
    best = min(published_ep, published_kbest) * data.sent.size
    assert errors <= best + 4 * best**0.5
    assert data.symbol_errors("kbest", constellation) <= best + 4 * best**0.5
    assert np.mean(result.status == lcgnet.ESCALATED) <= most_escalated


def assert_keeps_up_with_lmmse(data, algorithm, constellation, **settings):
    linear = data.symbol_errors("lmmse", constellation)
    assert data.symbol_errors(algorithm, constellation, **settings) <= 1.1 * linear + linear**0.5


def stored(folder, name):
    h = np.load(folder / "channels" / name).astype(complex)
    return (h / np.linalg.norm(h, axis=(1, 2), keepdims=True)).astype(np.complex64)


@pytest.mark.parametrize(
    ("num_tx", "num_rx", "correlation", "constellation", "snr_db", "published", "most_escalated"),
    [
        (32, 64, 0, "qpsk", 7, (2.3e-3, 2.1e-3), 0.03),
        (32, 64, 0, "16qam", 15, (1.0e-3, 9.2e-4), 0.03),
        (32, 32, 0, "qpsk", 11, (1.3e-3, 1.2e-2), 0.1),
        (32, 128, 0, "64qam", 18, (1.2e-3, 1.2e-3), 0.1),
        (16, 64, 0, "16qam", 11, (3.3e-3, 3.0e-3), 0.1),
        (32, 64, 0.5, "16qam", 16, (1.9e-3, 1.0e-3), 0.6),
    ],
)
def test_lcgnet_x_matches_ep_and_k_best(
    num_tx, num_rx, correlation, constellation, snr_db, published, most_escalated
):
    data = send(rayleigh(num_tx, num_rx, 1500, 0, correlation), constellation, snr_db, vectors=6)
    assert_near_the_best(data, constellation, *published, most_escalated)


STORED = [("umi_16x64.npy", 14), ("berlin_nlos_8x32.npy", 24), ("winner_los_16x128.npy", 28)]


@pytest.mark.parametrize(
    ("name", "snr_db", "published", "most_escalated"),
    [
        (*STORED[0], (2.1e-3, 2.4e-4), 0.9),
        (*STORED[1], (6.6e-3, 6.7e-3), 0.1),
        (*STORED[2], (3.1e-3, 3.0e-3), 0.1),
    ],
)
def test_it_does_so_on_channels_that_it_never_saw(
    shared_data, name, snr_db, published, most_escalated
):
    h = stored(shared_data, name)
    data = send(h, "16qam", snr_db, vectors=18_000 // len(h))
    assert_near_the_best(data, "16qam", *published, most_escalated)


@pytest.mark.parametrize("constellation", ["bpsk", "qpsk"])
def test_all_come_close_to_maximum_likelihood(constellation):
    data = link(6, 12, constellation, 3 if constellation == "bpsk" else 7, 8000)
    best = data.symbol_errors("sphere", constellation)
    assert data.symbol_errors("lmmse", constellation) > 2 * best > 200
    for algorithm in NON_LINEAR:
        assert data.symbol_errors(algorithm, constellation) < 1.2 * best


@pytest.mark.parametrize("snr_db", [20, 30, 40, 60])
@pytest.mark.parametrize(
    ("num_tx", "num_rx", "correlation", "constellation"),
    [(2, 2, 0, "qpsk"), (8, 8, 0, "64qam"), (12, 24, 0.8, "16qam"), (24, 48, 0, "256qam")],
)
def test_there_is_no_error_floor(num_tx, num_rx, correlation, constellation, snr_db):
    h = rayleigh(num_tx, num_rx, 8000 // num_tx, 1, correlation)
    assert_keeps_up_with_lmmse(send(h, constellation, snr_db, 4), "lcgnet-x", constellation)


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize("snr_db", [60, 68, 80])
def test_nearly_singular_channels_have_no_floor_either(backend, snr_db):
    data = send(rayleigh(32, 32, 375, 3, 0.78), "64qam", snr_db, 2)
    assert data.symbol_errors("lcgnet-x", "64qam", backend=backend) == 0


@pytest.mark.parametrize("algorithm", NON_LINEAR)
@pytest.mark.parametrize(
    ("num_tx", "num_rx", "constellation", "snr_db", "evm_db"),
    [(2, 8, "16qam", 11, -15), (4, 4, "qpsk", 14, -8), (16, 64, "64qam", 17, -21)],
)
class TestAWrongModel:
    @pytest.fixture
    def h(self, num_tx, num_rx):
        return rayleigh(num_tx, num_rx, 20_000 // num_tx, seed=2)

    @pytest.mark.parametrize("error_db", [-60, -6, 6])
    def test_of_the_noise(self, algorithm, h, constellation, snr_db, evm_db, error_db):
        data = send(h, constellation, snr_db)
        told = data._replace(noise_var=data.noise_var * 10 ** (error_db / 10))
        assert_keeps_up_with_lmmse(told, algorithm, constellation)

    def test_of_the_channel(self, algorithm, h, constellation, snr_db, evm_db):
        error = normal(np.random.default_rng(3), *h.shape) * (10**-1.5 / h.shape[1]) ** 0.5
        data = send(h, constellation, snr_db + 6)._replace(h=h + error)
        assert_keeps_up_with_lmmse(data, algorithm, constellation)

    @pytest.mark.parametrize("told", [False, True])
    def test_of_the_transmitters(self, algorithm, h, constellation, snr_db, evm_db, told):
        data = send(h, constellation, snr_db + 15, evm_db=evm_db)
        assert_keeps_up_with_lmmse(
            data, algorithm, constellation, tx_evm_db=evm_db if told else None
        )


def test_known_distortion_needs_no_escalation():
    data = send(rayleigh(8, 32, 2000), "16qam", 30, evm_db=-18)
    assert data.detect("lcgnet-x", "16qam").status.mean() > 0.9
    assert data.detect("lcgnet-x", "16qam", tx_evm_db=-18).status.mean() < 0.05


@pytest.mark.parametrize("capture", ["a", "b"])
def test_over_the_air_only_the_textbook_schedule_falls_behind(shared_data, capture):
    arrays = np.load(shared_data / "over-the-air" / f"capture_{capture}_vectors.npz")
    qam = lcgnet.as_constellation("16qam")
    data = Link(arrays["y"], arrays["h"], 0.006, qam.points[qam.decide(arrays["sent"])], None)
    linear = data.symbol_errors("lmmse", qam)
    assert data.symbol_errors("ep", qam, check=False) > 2 * linear
    for algorithm in NON_LINEAR:
        assert data.symbol_errors(algorithm, qam) <= 1.1 * linear
        assert data.symbol_errors(algorithm, qam, tx_evm_db=-13.5) <= 1.1 * linear


@pytest.mark.parametrize("algorithm", [*NON_LINEAR, "lcgnet-v", "lmmse"])
@pytest.mark.parametrize(
    ("num_tx", "num_rx", "constellation", "snr_db"),
    [(32, 64, "16qam", 13), (32, 64, "qpsk", 5), (16, 64, "64qam", 15), (4, 16, "256qam", 20)],
)
def test_llrs_are_calibrated(algorithm, num_tx, num_rx, constellation, snr_db):
    data = link(num_tx, num_rx, constellation, snr_db, 16_000 // num_tx, vectors=10)
    llrs = data.detect(algorithm, constellation, soft=True).llrs
    wrong, chance = (llrs > 0) != data.bits, 1 / (1 + np.exp(np.abs(llrs)))
    for centre in (0.1, 0.01):
        band = (centre / 1.5 < chance) & (chance < centre * 1.5)
        assert chance[band].sum() > 20
        assert 1 / 1.5 < wrong[band].sum() / chance[band].sum() < 1.5


@given(
    algorithm=st.sampled_from(NON_LINEAR),
    num_tx=st.integers(1, 40),
    extra=st.integers(0, 40),
    constellation=st.sampled_from(["bpsk", "qpsk", "16qam", "64qam", "256qam", (-3, -1, 3, 1)]),
    spread_db=st.floats(0, 30),
)
def test_a_clean_link_of_any_size_has_no_errors(algorithm, num_tx, extra, constellation, spread_db):
    gains = 10 ** (-np.linspace(0, spread_db, num_tx, dtype=np.float32) / 20)
    data = send(rayleigh(num_tx, num_tx + extra, 8, seed=extra) * gains, constellation, 110)
    assert data.symbol_errors(algorithm, constellation) == 0


@pytest.mark.parametrize("algorithm", NON_LINEAR)
def test_estimates_are_better_than_lmmses_and_keep_their_scatter(algorithm):
    data = link(16, 32, "16qam", 18, 500)
    error, linear = (
        np.mean(np.abs(data.detect(name, "16qam").estimates - data.sent) ** 2)
        for name in (algorithm, "lmmse")
    )
    assert 0.7 * data.noise_var < error < 0.7 * linear


def test_a_model_with_other_tensors_is_refused():
    model = lcgnet.load_model("x-any")
    tensors = {**model.tensors, "gate_bias": np.zeros(3)}
    with pytest.raises(lcgnet.ModelError, match=r"'gate_bias' has shape \(3,\)"):
        lcgnet.Detector(
            "lcgnet-x", "qpsk", lcgnet.Model("lcgnet-x", None, None, "complex", tensors)
        )


def grouped(h, likeness, groups, size=2):
    """The first `groups` × `size` users come in groups that have nearly the same channel."""
    for member in range(1, size):
        first, other = (h[..., start : groups * size : size] for start in (0, member))
        other[:] = likeness * first + (1 - abs(likeness) ** 2) ** 0.5 * other
    return h


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize(
    ("num_tx", "num_rx", "likeness", "groups", "size", "constellation", "snr_db"),
    [
        (8, 24, 0.97, 4, 2, "16qam", 24),
        (16, 64, 0.99j, 1, 2, "16qam", 26),
        (8, 32, -0.98j, 1, 2, "64qam", 27),
        (8, 32, 0.98 * 1j**0.5, 1, 2, "64qam", 25),
        (12, 48, -0.96, 2, 3, "16qam", 21),
        (8, 24, 0.97, 4, 2, "qpsk", 17),
        (6, 24, 0.99, 3, 2, (-3, -1, 3, 1), 21),
    ],
)
def test_lcgnet_x_finds_users_that_are_wrong_together(
    backend, num_tx, num_rx, likeness, groups, size, constellation, snr_db
):
    h = grouped(rayleigh(num_tx, num_rx, 1000), likeness, groups, size)
    data = send(h, constellation, snr_db, vectors=2)
    errors = data.symbol_errors("lcgnet-x", constellation, backend=backend)
    best = data.symbol_errors("sphere", constellation)
    assert errors <= 1.5 * best + 10
    assert errors < data.symbol_errors("lmmse", constellation)


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize(
    ("num_tx", "num_rx", "others", "constellation", "snr_db"),
    [(12, 96, 4, "16qam", 14), (16, 128, 2, "16qam", 16), (24, 96, 3, "64qam", 24)],
)
def test_a_user_near_the_sum_of_others_leaves_no_floor(
    backend, num_tx, num_rx, others, constellation, snr_db
):
    h = rayleigh(num_tx, num_rx, 500)
    h[..., 0] = 0.92 * h[..., 1 : others + 1].sum(-1) / others**0.5 + 0.39 * h[..., 0]
    data = send(h, constellation, snr_db, vectors=2)
    assert data.symbol_errors("lcgnet-x", constellation, check=False) > 200
    assert_keeps_up_with_lmmse(data, "lcgnet-x", constellation, backend=backend)


def test_adaptive_ep_gives_such_users_the_optimum_and_honest_llrs():
    data = send(grouped(rayleigh(12, 24, 6000), 0.95, 6), "16qam", 24)
    best = data.symbol_errors("sphere", "16qam")
    assert data.symbol_errors("ep", "16qam", check=False) > 1.5 * best > 200
    assert data.symbol_errors("ep", "16qam", adaptive=True) < 1.15 * best
    llrs = data.detect("ep", "16qam", soft=True, adaptive=True).llrs
    expected = np.sum(1 / (1 + np.exp(np.abs(llrs))))
    assert 0.7 < np.count_nonzero((llrs > 0) != data.bits) / expected < 1.3
