# SPDX-License-Identifier: GPL-3.0-or-later
"""What the linear detectors compute, and LcgNetV's error rates and check."""

import numpy as np
import pytest
from links import link, normal, rayleigh, send

import lcgnet

BACKENDS = ["native", "numpy"]


@pytest.mark.parametrize("backend", BACKENDS)
def test_estimates_are_the_textbook_filters(backend):
    data = link(5, 9, "bpsk", 6, 20)
    h = data.h.astype(complex)
    gram, matched = h.conj().swapaxes(1, 2) @ h, (data.y @ h.conj()).swapaxes(1, 2)
    load = data.noise_var * np.eye(5)
    for algorithm, expected in {
        "zf": np.linalg.solve(gram, matched),
        "lmmse": np.linalg.solve(gram + load, matched),
        "wl-lmmse": np.linalg.solve(gram.real + load / 2, matched.real),
    }.items():
        estimates = data.detect(algorithm, "bpsk", backend=backend).estimates
        np.testing.assert_allclose(estimates, expected.swapaxes(1, 2), atol=2e-5)


@pytest.mark.parametrize("algorithm", ["lmmse", "lcgnet-v"])
def test_decisions_are_unbiased(algorithm):
    data = link(10, 10, "16qam", 13, 4000)
    out = data.detect(algorithm, "16qam", check=False)
    points = lcgnet.as_constellation("16qam")
    biased = np.count_nonzero(points.points[points.decide(out.estimates)] != data.sent)
    assert np.count_nonzero(out.symbols != data.sent) < 0.98 * biased


def test_lcgnet_v_reaches_the_widely_linear_filter():
    data = link(32, 64, "bpsk", 4, 300, vectors=11)
    out = data.detect("lcgnet-v", "bpsk")
    errors = np.count_nonzero(out.symbols != data.sent)
    assert errors <= 1.05 * data.symbol_errors("wl-lmmse", "bpsk")
    assert errors <= 0.6 * data.symbol_errors("lmmse", "bpsk")
    assert out.status.mean() < 0.01


@pytest.mark.parametrize("vectors", [8, 100])
@pytest.mark.parametrize(
    ("name", "snr_db"),
    [("umi_16x64", 14), ("umi_16x64", 20), ("berlin_nlos_8x32", 24), ("winner_los_16x128", 28)],
)
def test_lcgnet_v_keeps_up_with_lmmse_on_stored_channels(shared_data, name, snr_db, vectors):
    h = np.load(shared_data / "channels" / f"{name}.npy").astype(np.complex64)
    data = send(np.tile(h, (1 + 20000 // len(h) // vectors, 1, 1)), "16qam", snr_db, vectors)
    exact = data.symbol_errors("lmmse", "16qam")
    assert exact > 100
    assert data.symbol_errors("lcgnet-v", "16qam") <= 1.1 * exact


def nearly_dependent(h, others, share):
    """Make user 0's channel mostly a mix of the next `others` users'."""
    h = h.copy()
    mix = h[:, :, 1 : 1 + others].sum(-1) / others**0.5
    h[:, :, 0] = share * mix + (1 - share**2) ** 0.5 * h[:, :, 0]
    return h


@pytest.mark.parametrize("vectors", [8, 64])
@pytest.mark.parametrize(
    "h",
    [
        rayleigh(32, 64, 200, correlation=0.4),
        nearly_dependent(rayleigh(32, 64, 200), 1, 0.97),
        nearly_dependent(rayleigh(32, 64, 200), 6, 0.98),
    ],
    ids=["eigenvalues too large", "two users alike", "one user like six others"],
)
def test_the_check_catches_a_failed_network(h, vectors):
    data = send(h, "16qam", 21, vectors)
    exact = data.symbol_errors("lmmse", "16qam")
    assert data.symbol_errors("lcgnet-v", "16qam", check=False) > 2 * exact
    assert data.symbol_errors("lcgnet-v", "16qam") <= 1.1 * exact
    out = data.detect("lcgnet-v", "16qam")
    escalated = out.status == lcgnet.ESCALATED
    assert escalated.mean() > 0.3
    expected = data.detect("lmmse", "16qam").estimates
    np.testing.assert_array_equal(out.estimates[escalated], expected[escalated])


def test_users_30_db_apart_do_not_upset_the_network():
    gains = 10 ** (-np.random.default_rng(0).uniform(0, 30, (300, 1, 32)) / 20)
    data = send(rayleigh(32, 64, 300) * gains.astype(np.float32), "qpsk", 27, 8)
    exact = data.symbol_errors("lmmse", "qpsk")
    assert exact > 100
    assert data.symbol_errors("lcgnet-v", "qpsk", check=False) <= 1.1 * exact
    assert data.detect("lcgnet-v", "qpsk").status.mean() < 0.05


@pytest.mark.parametrize("vectors", [1, 64])
def test_a_clean_link_is_rarely_escalated(vectors):
    out = link(32, 64, "qpsk", 45, 200, vectors).detect("lcgnet-v", "qpsk")
    assert out.status.mean() < 0.05


def test_noise_may_differ_between_channels():
    rng = np.random.default_rng(0)
    y, h, noise_var = normal(rng, 20, 8), normal(rng, 20, 8, 2), rng.uniform(0.1, 9, 20)
    detector = lcgnet.Detector("lcgnet-v", "16qam")
    together = detector.detect(y, h, noise_var).estimates
    alone = [detector.detect(y[[i]], h[[i]], noise_var[i]).estimates[0] for i in range(20)]
    np.testing.assert_array_equal(together, alone)
