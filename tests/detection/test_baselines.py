# SPDX-License-Identifier: GPL-3.0-or-later
"""Conjugate gradients, exhaustive ML and the sphere decoder."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from links import link, rayleigh, send
from scipy.special import logsumexp

import lcgnet

PSK8 = np.exp(2j * np.pi * np.arange(8) / 8)
RINGS = np.array([1, 1j, -1, -1j, 2 + 2j, -2 + 2j, -2 - 2j, 2 - 2j])
PAM4 = np.array([-3, -1, 3, 1])


@pytest.mark.parametrize("iterations", [1, 2, 5])
def test_cg_finds_the_best_estimate_in_its_krylov_space(iterations):
    data = link(8, 12, "qpsk", 10, 1)
    h = data.h[0].astype(complex)
    matrix, target = h.conj().T @ h + data.noise_var * np.eye(8), h.conj().T @ data.y[0, 0]
    diagonal = matrix.diagonal()
    step = matrix / diagonal[:, None]
    basis = np.transpose(
        [np.linalg.matrix_power(step, n) @ (target / diagonal) for n in range(iterations)]
    )
    best = basis @ np.linalg.solve(basis.conj().T @ matrix @ basis, basis.conj().T @ target)
    found = data.detect("cg", "qpsk", iterations=iterations).estimates
    np.testing.assert_allclose(found[0, 0], best, atol=1e-5)


@pytest.mark.parametrize("tx_evm_db", [None, -15])
def test_cg_runs_to_lmmse_by_default(tx_evm_db):
    data = send(rayleigh(24, 24, 10, correlation=0.7), "16qam", 40, vectors=3)
    ours, exact = (data.detect(a, "16qam", tx_evm_db=tx_evm_db) for a in ("cg", "lmmse"))
    np.testing.assert_allclose(ours.estimates, exact.estimates, atol=5e-3)


@pytest.mark.parametrize("iterations", [2, 4])
def test_cg_counts_unfinished_iterations_as_noise(iterations):
    data = link(16, 32, "16qam", 25, 1000)
    llrs = data.detect("cg", "16qam", soft=True, iterations=iterations).llrs
    errors = np.count_nonzero((llrs > 0) != data.bits)
    assert errors > 200
    assert 0.7 < np.sum(1 / (1 + np.exp(np.abs(llrs)))) / errors < 1.4


@pytest.mark.parametrize(("algorithm", "option"), [("cg", "iterations"), ("sphere", "max_nodes")])
@pytest.mark.parametrize("value", [0, -1, 2.5, "7", True, 10**30])
def test_a_bad_count_is_refused_by_name(algorithm, option, value):
    with pytest.raises(ValueError, match=option):
        lcgnet.Detector(algorithm, "qpsk", **{option: value})


@pytest.mark.parametrize("tx_evm_db", [None, -12])
@pytest.mark.parametrize(("constellation", "num_tx"), [("qpsk", 3), ("16qam", 1), (RINGS, 2)])
def test_ml_follows_from_the_likelihood(constellation, num_tx, tx_evm_db):
    points = lcgnet.as_constellation(constellation)
    data = send(rayleigh(num_tx, 4, 6), points, 6, vectors=2, evm_db=tx_evm_db)
    out = data.detect("ml", points, soft=True, tx_evm_db=tx_evm_db)
    labels = np.array(list(itertools.product(range(len(points.points)), repeat=num_tx)))
    candidates, bits = points.points[labels], points.bits(labels)
    distortion = 0 if tx_evm_db is None else points.energy * 10 ** (tx_evm_db / 10)
    for b, k in np.ndindex(6, 2):
        h = data.h[b].astype(complex)
        covariance = data.noise_var * np.eye(4) + distortion * h @ h.conj().T
        error = (data.y[b, k] - candidates @ h.T).T
        log_p = -(error.conj() * np.linalg.solve(covariance, error)).real.sum(0)
        llrs = [logsumexp(log_p[bit == 1]) - logsumexp(log_p[bit == 0]) for bit in bits.T]
        np.testing.assert_array_equal(out.symbols[b, k], candidates[log_p.argmax()])
        np.testing.assert_allclose(out.llrs[b, k], np.clip(llrs, -60, 60), atol=1e-3)


def test_ml_refuses_a_large_search_when_it_is_built():
    lcgnet.Detector("ml", "qpsk", num_tx=10, num_rx=10)
    with pytest.raises(ValueError, match=r"too large.*2\^64 candidates.*sphere"):
        lcgnet.Detector("ml", "qpsk", num_tx=32, num_rx=64)


@given(
    case=st.sampled_from(
        [("bpsk", 10), ("qpsk", 6), ("16qam", 3), ("64qam", 2), (PSK8, 4), (RINGS, 4), (PAM4, 5)]
    ),
    fewer=st.integers(0, 2),
    extra=st.integers(0, 3),
    snr_db=st.integers(-5, 25),
    tx_evm_db=st.sampled_from([None, -15]),
)
def test_sphere_equals_ml(case, fewer, extra, snr_db, tx_evm_db):
    constellation, num_tx = case[0], max(1, case[1] - fewer)
    data = link(num_tx, num_tx + extra, constellation, snr_db, 6, vectors=2, seed=extra)
    expected = data.detect("ml", constellation, tx_evm_db=tx_evm_db)
    for backend in ("native", "numpy"):
        out = data.detect("sphere", constellation, backend=backend, tx_evm_db=tx_evm_db)
        np.testing.assert_array_equal(out.symbols, expected.symbols)
        assert not out.status.any()


def test_sphere_flags_the_vectors_that_exhaust_its_budget():
    data = link(12, 12, "16qam", 19, 60)
    whole = data.detect("sphere", "16qam", max_nodes=10**9)
    cut, reference = (
        data.detect("sphere", "16qam", max_nodes=150, backend=backend)
        for backend in ("native", "numpy")
    )
    np.testing.assert_array_equal(cut.status, reference.status)
    np.testing.assert_array_equal(cut.symbols, reference.symbols)
    flagged = cut.status == lcgnet.ESCALATED
    assert not whole.status.any()
    assert 0.1 < flagged.mean() < 0.9
    np.testing.assert_array_equal(cut.symbols[~flagged], whole.symbols[~flagged])
    assert (cut.symbols[flagged] != whole.symbols[flagged]).any()

    def misfit(out):
        return np.linalg.norm(data.y - out.symbols @ data.h.swapaxes(1, 2), axis=-1)

    assert np.all(misfit(cut) <= misfit(data.detect("lmmse", "16qam")) + 1e-6)


def test_sphere_serves_a_large_array():
    data = link(32, 64, "qpsk", 7, 300)
    assert data.symbol_errors("sphere", "qpsk") < 0.3 * data.symbol_errors("lmmse", "qpsk")


def test_sphere_spends_nothing_on_an_erased_vector():
    data = link(32, 64, "64qam", 30, 2)
    data.y[0] = np.nan
    assert data.detect("sphere", "64qam", max_nodes=2**40).status.tolist() == [[2], [0]]
