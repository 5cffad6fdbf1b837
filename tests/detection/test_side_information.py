# SPDX-License-Identifier: GPL-3.0-or-later
"""What a real receiver knows or lacks: the noise, its covariance, priors, mixed constellations."""

import numpy as np
import pytest
from links import link, normal, rayleigh, send

import lcgnet

KINDS = lcgnet.ALGORITHMS
PRIOR = [(name, b) for name, k in KINDS.items() if k.takes_prior for b in ("native", "numpy")]
MIXED = [name for name, kind in KINDS.items() if kind.takes_mixed]

pytestmark = pytest.mark.filterwarnings("error")


def errors(out, data):
    return np.count_nonzero(out.bits != data.bits)


def decoder_llrs(bits, mean, seed=0):
    """Consistent Gaussian LLRs, as a decoder's nearly are."""
    noise = np.random.default_rng(seed).standard_normal(bits.shape) * (2 * mean) ** 0.5
    return (2.0 * bits - 1) * mean + noise


def cross_entropy(llrs, bits):
    return np.logaddexp(0, llrs * (1 - 2.0 * bits)).mean()


@pytest.mark.parametrize("algorithm", ["lmmse", "lcgnet-x"])
@pytest.mark.parametrize(
    ("num_tx", "num_rx", "constellation", "snr_db", "vectors"),
    [
        (2, 8, "16qam", 9, 1),
        (4, 8, "64qam", 22, 1),
        (16, 32, "16qam", 14, 14),
        (4, 4, "16qam", 22, 42),
        (8, 8, "qpsk", 8, 14),
        (16, 16, "16qam", 18, 14),
        (16, 16, "16qam", 18, 1),
    ],
)
def test_estimated_noise_costs_few_errors(
    algorithm, num_tx, num_rx, constellation, snr_db, vectors
):
    data = link(num_tx, num_rx, constellation, snr_db, 60_000 // (num_tx * vectors), vectors)
    told = errors(data.detect(algorithm, constellation), data)
    estimated = errors(data._replace(noise_var=None).detect(algorithm, constellation), data)
    assert told > 150
    assert estimated < 1.15 * told


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize("snr_db", [0, 30, 90])
def test_the_noise_estimate_has_no_bias_and_ignores_bursts_and_padding(backend, snr_db):
    data = send(3e-5 * rayleigh(4, 12, 300), 3 * lcgnet.as_constellation("qpsk").points, snr_db, 16)
    data.y[:, 2], data.y[:, 5], data.y[:, 7] = 1, np.nan, 0
    detector = lcgnet.Detector("lmmse", data.sent[0, 0, 0] * 1j ** np.arange(4), backend=backend)
    ratio = detector.estimate_noise(data.y, data.h) / data.noise_var
    assert ratio.mean() == pytest.approx(1, abs=0.03)
    assert ratio.std() < 0.13


@pytest.mark.parametrize("algorithm", KINDS)
def test_a_known_interferer_is_nulled(algorithm):
    data, rng = link(4, 16, "qpsk", 14, 50, 3), np.random.default_rng(5)
    jammer = 3 * normal(rng, 50, 16, 2)
    y = data.y + normal(rng, 50, 3, 2) @ jammer.swapaxes(1, 2)
    covariance = jammer @ jammer.conj().swapaxes(1, 2) + data.noise_var * np.eye(16)
    detector = lcgnet.Detector(algorithm, "qpsk")
    assert errors(detector.detect(y, data.h, data.noise_var), data) > 200
    assert errors(detector.detect(y, data.h, noise_cov=covariance), data) == 0


def test_a_white_covariance_is_a_noise_variance():
    data, detector = link(4, 9, "16qam", 10, 20, 3), lcgnet.Detector("lmmse", "16qam")
    covariance = np.tile(data.noise_var * np.eye(9), (20, 1, 1))
    covariance[3, 1, 1] = np.nan
    out = detector.detect(data.y, data.h, soft=True, noise_cov=covariance)
    expected = data.detect("lmmse", "16qam", soft=True).llrs
    expected[3] = 0
    np.testing.assert_allclose(out.llrs, expected, atol=1e-3, rtol=1e-3)
    assert (out.status[3] == lcgnet.ERASED).all()


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_lmmse_with_a_flat_prior_is_lmmse(backend):
    data = link(5, 8, "64qam", 18, 20, 3)
    detector = lcgnet.Detector("lmmse", "64qam", backend=backend)
    out = detector.detect(*data[:3], soft=True, prior=np.zeros(data.bits.shape))
    expected = detector.detect(*data[:3], soft=True)
    np.testing.assert_allclose(out.llrs, expected.llrs, atol=2e-2, rtol=5e-3)
    np.testing.assert_allclose(out.estimates, expected.estimates, atol=1e-3)


@pytest.mark.parametrize(("algorithm", "backend"), PRIOR)
def test_a_certain_prior_leaves_each_bit_alone_in_the_noise(algorithm, backend):
    data, qam = link(4, 4, "16qam", 10, 30, 2), lcgnet.as_constellation("16qam")
    prior = np.where(data.bits, np.inf, -np.inf)
    prior[7, 1, 3] = np.nan
    detector = lcgnet.Detector(algorithm, qam, backend=backend)
    out = detector.detect(*data[:3], soft=True, prior=prior)
    kept = out.status != lcgnet.ERASED
    assert np.argwhere(~kept).tolist() == [[7, 1]]
    np.testing.assert_array_equal(out.bits[kept], data.bits[kept])
    for bit in range(16):
        misfits = []
        for value in (0, 1):
            sent = qam.modulate(np.where(np.arange(16) == bit, value, data.bits))
            misfits.append((abs(data.y - sent @ data.h.swapaxes(1, 2)) ** 2).sum(-1))
        exact = ((misfits[0] - misfits[1]) / data.noise_var).clip(-20, 20)
        np.testing.assert_allclose(out.llrs[kept, bit].clip(-20, 20), exact[kept], 0.05, 0.2)


@pytest.mark.parametrize("mean", [0.5, 3])
def test_extrinsic_llrs_are_calibrated_and_lcgnet_x_beats_mmse_pic(mean):
    data = link(6, 6, "16qam", 15, 1500)
    prior, losses = decoder_llrs(data.bits, mean), {}
    for algorithm in ("lmmse", "lcgnet-x"):
        llrs = lcgnet.Detector(algorithm, "16qam").detect(*data[:3], True, prior=prior).llrs
        losses[algorithm] = cross_entropy(llrs, data.bits)
        for values in (llrs, llrs + prior):
            expected = np.sum(1 / (1 + np.exp(np.abs(values))))
            assert 0.85 < np.count_nonzero((values > 0) != data.bits) / expected < 1.2
    assert losses["lcgnet-x"] < 0.95 * losses["lmmse"]
    assert losses["lmmse"] < cross_entropy(data.detect("lmmse", "16qam", True).llrs, data.bits)


@pytest.mark.parametrize("algorithm", MIXED)
@pytest.mark.parametrize("vectors", [1, 40])
@pytest.mark.parametrize(
    "users",
    [
        ["qpsk", "256qam", "16qam", "16qam", "64qam"],
        ["16qam", "bpsk", [-3, -1, 3, 1], 5 * lcgnet.as_constellation("qpsk").points],
    ],
)
def test_each_user_has_its_own_constellation(algorithm, users, vectors):
    mixed, rng = lcgnet.as_constellations(users), np.random.default_rng(1)
    bits = rng.integers(0, 2, (9, vectors, mixed.bits_per_vector))
    h, sent = rayleigh(len(users), 12, 9), mixed.modulate(bits)
    first = lcgnet.as_constellation(users[0])
    np.testing.assert_array_equal(sent[..., :1], first.modulate(bits[..., : first.bits_per_symbol]))
    y = sent @ h.swapaxes(1, 2) + 0.005 * normal(rng, 9, vectors, 12)
    for noise_var in (0.005**2, None):
        out = lcgnet.Detector(algorithm, users).detect(y, h, noise_var, soft=True)
        np.testing.assert_array_equal(out.bits, bits)
        np.testing.assert_array_equal(out.llrs > 0, bits)
        np.testing.assert_array_equal(out.symbols, sent)
        np.testing.assert_allclose(out.estimates, sent, atol=0.05)


@pytest.mark.parametrize("algorithm", KINDS)
def test_what_an_algorithm_cannot_take_is_refused_by_name(algorithm):
    data = link(4, 16, "qpsk", 30, 3)
    detector = lcgnet.Detector(algorithm, ["qpsk"] * 4)
    assert errors(detector.detect(data.y, data.h), data) == 0
    if not KINDS[algorithm].takes_prior:
        with pytest.raises(ValueError, match=f"{algorithm} cannot take a prior; these can: .*mmse"):
            detector.detect(*data[:3], prior=np.zeros(data.bits.shape))
    if algorithm not in MIXED:
        with pytest.raises(ValueError, match=f"{algorithm} cannot take a constellation for each"):
            lcgnet.Detector(algorithm, ["qpsk", "16qam"])


def test_bad_side_information_is_refused_with_its_cause():
    y, h, *_ = link(2, 4, "qpsk", 10, 3)
    detect = lcgnet.Detector("lmmse", "qpsk").detect
    for arguments, cause in [
        ({"noise_var": 0.1, "noise_cov": np.eye(4)}, "noise_var must be None"),
        ({"noise_cov": np.eye(2)}, r"here \(3, 4, 4\), not float64 \(2, 2\)"),
        ({"noise_cov": np.ones((4, 4))}, "positive definite"),
        ({"prior": np.zeros((3, 4))}, r"shaped like the bits: \(3, 1, 4\)"),
        ({"prior": np.zeros((3, 1, 4), np.uint8)}, "must be real LLRs"),
    ]:
        with pytest.raises(ValueError, match=cause):
            detect(y, h, **arguments)
    with pytest.raises(ValueError, match=r"3 constellations .* but 2 users"):
        lcgnet.Detector("lmmse", ["qpsk"] * 3).detect(y, h)


@pytest.mark.parametrize("algorithm", ["lmmse", "lcgnet-x", "kbest"])
@pytest.mark.parametrize("vectors", [1, 30])
@pytest.mark.parametrize("given", ["noise_var", "noise_cov", "prior", "nothing"])
@pytest.mark.parametrize("users", ["qpsk,64qam,16qam,16qam", "bpsk,16qam,256qam,qpsk"])
def test_the_kernels_match_numpy(algorithm, vectors, given, users):
    mixed, rng = lcgnet.as_constellations(users), np.random.default_rng(4)
    bits = rng.integers(0, 2, (120 // vectors, vectors, mixed.bits_per_vector))
    h = rayleigh(4, 9, len(bits))
    y = mixed.modulate(bits) @ h.swapaxes(1, 2) + 0.1 * normal(rng, len(bits), vectors, 9)
    side = {
        "noise_var": {"noise_var": 0.01},
        "noise_cov": {"noise_cov": 0.01 * (np.eye(9) + 0.3 * np.ones((9, 9)))},
        "prior": {"noise_var": 0.01, "prior": decoder_llrs(bits, 2)},
        "nothing": {},
    }[given]
    ours, reference = (
        lcgnet.Detector(algorithm, users, backend=backend).detect(y, h, soft=True, **side)
        for backend in ("native", "numpy")
    )
    same = np.isclose(ours.llrs, reference.llrs, 0.02, 0.03) & (ours.bits == reference.bits)
    assert np.count_nonzero(~same.all(-1) | (ours.status != reference.status)) <= 1  # A tie.
