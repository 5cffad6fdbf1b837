# SPDX-License-Identifier: GPL-3.0-or-later
"""LMMSE, and one complex matrix product, in numpy and in torch.

Each library has several ways to do the job, and the best depends on the size. So every way is tried
with several lengths of chunk, and the fastest enters the race. No peer pays for the diagonal of the
inverse: it removes the filter's bias with the constant that holds for large random channels.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from cases import CONSTELLATION, Case
from scipy.linalg import blas, lapack
from timing import Contender, microseconds

import lcgnet
from lcgnet.extras import require

Way = Callable[[Any, Any, float], Any]
"""From y (B, K, Nr), H (B, Nr, Nt) and the noise variance to estimates (B, K, Nt)."""

CHUNK_BYTES = (1 << 18, 1 << 20, 1 << 22)


def numpy_lmmse(case: Case) -> Contender:
    return _fastest(np, NUMPY_WAYS, case)


def torch_lmmse(case: Case) -> Contender:
    return _fastest(_torch(), TORCH_WAYS, case)


def blas_product(case: Case) -> Contender:
    """Each channel's K vectors times one Nr×Nt matrix: the least that a linear detector does."""
    arrays = case.y, case.h, np.empty_like(case.sent)
    works = [partial(np.matmul, *arrays)]
    try:
        torch = _torch()
    except ImportError:
        pass
    else:
        y, h, out = map(torch.from_numpy, arrays)
        works.append(partial(torch.bmm, y, h, out=out))
    return Contender(partial(microseconds, min(works, key=_trial), case.vectors))


def _torch() -> Any:
    torch = require("torch")
    torch.set_num_threads(1)
    return torch


def _numpy_system(h: Any, noise_var: float) -> tuple[Any, Any]:
    conjugate = h.conj()
    matrix = conjugate.swapaxes(1, 2) @ h
    np.einsum("bii->bi", matrix)[...] += noise_var
    return matrix, conjugate


def _numpy_solve(y: Any, h: Any, noise_var: float) -> Any:
    """numpy has no batched triangular solver, so its one call is an LU solve."""
    matrix, conjugate = _numpy_system(h, noise_var)
    return np.linalg.solve(matrix, (y @ conjugate).swapaxes(1, 2)).swapaxes(1, 2)


def _numpy_filter(y: Any, h: Any, noise_var: float) -> Any:
    matrix, conjugate = _numpy_system(h, noise_var)
    return y @ (conjugate @ np.linalg.inv(matrix).swapaxes(1, 2))


def _lapack_cholesky(y: Any, h: Any, noise_var: float) -> Any:
    """Half of HᴴH, and a Cholesky solve, in place. Read in Fortran order, H is Hᵀ."""
    load = np.asfortranarray(noise_var * np.eye(h.shape[2]), np.complex64)
    conjugates = y.conj() @ h
    for channel, x in zip(h.swapaxes(1, 2), conjugates.swapaxes(1, 2), strict=True):
        lapack.cposv(blas.cherk(1, channel, 1, load, 0, 1), x, 1, 1, 1)
    return np.conjugate(conjugates, conjugates)


def _lapack_filter(y: Any, h: Any, noise_var: float) -> Any:
    load = np.asfortranarray(noise_var * np.eye(h.shape[2]), np.complex64)
    filters = h.copy()
    for channel in filters.swapaxes(1, 2):
        lapack.cposv(blas.cherk(1, channel, 1, load, 0, 1), channel, 1, 1, 1)
    return y @ np.conjugate(filters, filters)


def _torch_system(h: Any, noise_var: float) -> tuple[Any, Any]:
    conjugate = h.conj_physical()
    matrix = conjugate.mT @ h
    matrix.diagonal(dim1=1, dim2=2).add_(noise_var)
    return matrix, conjugate


def _torch_cholesky(y: Any, h: Any, noise_var: float) -> Any:
    matrix, conjugate = _torch_system(h, noise_var)
    return (y @ conjugate).mT.cholesky_solve(require("torch").linalg.cholesky_ex(matrix).L).mT


def _torch_triangular(y: Any, h: Any, noise_var: float) -> Any:
    linalg = require("torch").linalg
    matrix, conjugate = _torch_system(h, noise_var)
    lower = linalg.cholesky_ex(matrix).L
    half = linalg.solve_triangular(lower, (y @ conjugate).mT, upper=False)
    return linalg.solve_triangular(lower.mH, half, upper=True).mT


def _torch_solve(y: Any, h: Any, noise_var: float) -> Any:
    matrix, conjugate = _torch_system(h, noise_var)
    return require("torch").linalg.solve_ex(matrix, (y @ conjugate).mT).result.mT


def _torch_filter(y: Any, h: Any, noise_var: float) -> Any:
    matrix, conjugate = _torch_system(h, noise_var)
    return y @ conjugate.mT.cholesky_solve(require("torch").linalg.cholesky_ex(matrix).L).mT


NUMPY_WAYS = (_numpy_solve, _lapack_cholesky, _numpy_filter, _lapack_filter)
TORCH_WAYS = (_torch_cholesky, _torch_triangular, _torch_solve, _torch_filter)
_FILTERS = (_numpy_filter, _lapack_filter, _torch_filter)  # Of no use for one vector a channel.


def _gain(case: Case) -> float:
    """The LMMSE filter's gain, from the SINR that it has on a large random channel."""
    spare = 1 - case.num_tx / case.num_rx - case.noise_var
    sinr = (spare + (spare**2 + 4 * case.noise_var) ** 0.5) / (2 * case.noise_var)
    return sinr / (1 + sinr)


def _fastest(xp: Any, ways: Sequence[Way], case: Case) -> Contender:
    grid = lcgnet.as_constellation(CONSTELLATION).grid
    assert grid is not None
    step, half = grid.step, len(grid.levels) // 2
    per_step, noise_var = 1 / (step * _gain(case)), case.noise_var
    symbols = np.zeros_like(case.sent)
    y, h, out, parts = map(xp.asarray, (case.y, case.h, symbols, symbols.view(np.float32)))

    def detect(way: Way, chunk: int, channels: int) -> None:
        for start in range(0, channels, chunk):
            rows = slice(start, start + chunk)
            xp.multiply(way(y[rows], h[rows], noise_var), per_step, out=out[rows])
            levels = parts[rows]
            xp.clip(xp.floor(levels, out=levels), -half, half - 1, out=levels)
            levels += 0.5
            levels *= step

    each = case.y[0].nbytes + case.h[0].nbytes
    chunks = sorted({min(len(h), max(1, size // each)) for size in CHUNK_BYTES})
    ways = [way for way in ways if case.vectors_per_channel > 1 or way not in _FILTERS]
    choices = [partial(detect, way, chunk) for way in ways for chunk in chunks]
    sample = chunks[-1]
    work = partial(min(choices, key=lambda choice: _trial(partial(choice, sample))), len(h))
    work()
    return Contender(partial(microseconds, work, case.vectors), case.error_rate(symbols))


def _trial(work: Callable[[], object]) -> float:
    return min(microseconds(work, 1, 0) for _ in range(3))
