# SPDX-License-Identifier: GPL-3.0-or-later
"""Each user's SINR and EVM, measured on a small sample of the detector's input."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

import numpy as np

from lcgnet import ERASED, Detector
from lcgnet.batch import make_batch
from lcgnet.noise import whiten
from lcgnet.system import normalise

_SAMPLE_VECTORS = 256
_CHANNELS_A_BATCH = 4


class QualityMeter:
    """Gathers about 256 vectors once in every ``interval`` seconds, and is idle in between."""

    def __init__(self, interval: float) -> None:
        self._interval = interval
        self._due = -np.inf  # the first report does not wait for a full sample
        self._clear()

    def _clear(self) -> None:
        self._estimates: list[np.ndarray] = []
        self._symbols: list[np.ndarray] = []
        self._errors: list[np.ndarray] = []
        self._vectors = 0

    def update(
        self,
        detector: Detector,
        y: np.ndarray,
        h: np.ndarray,
        noise_var: Any,
        noise_cov: Any = None,
    ) -> dict[str, np.ndarray] | None:
        """Look at a batch if a sample is being taken. Return a report when one is complete."""
        now = time.monotonic()
        if now < self._due:
            return None
        self._gather(detector, y, h, noise_var, noise_cov)
        if not self._vectors:
            return None
        if self._vectors < _SAMPLE_VECTORS and now < self._due + self._interval:
            return None
        report = {
            "sinr_db": _sinr_db(np.concatenate(self._errors)),
            "evm_db": _evm_db(np.concatenate(self._estimates), np.concatenate(self._symbols)),
        }
        self._due = now + self._interval
        self._clear()
        return report

    def _gather(
        self, detector: Detector, y: np.ndarray, h: np.ndarray, noise_var: Any, noise_cov: Any
    ) -> None:
        wanted = _SAMPLE_VECTORS - self._vectors
        batch = make_batch(y[:, :wanted], h, 0 if noise_var is None else noise_var)
        batch = replace(batch, noise_cov=noise_cov)[: -(-wanted // y.shape[1])]
        if noise_cov is not None:
            batch = whiten(batch)
        elif noise_var is None:
            batch = replace(batch, noise_var=detector.estimate_noise(batch.y, batch.h))
        found = detector.detect(batch.y, batch.h, batch.noise_var)
        usable = found.status != ERASED
        if not usable.any():
            return
        self._estimates.append(found.estimates[usable])
        self._symbols.append(found.symbols[usable])
        self._vectors += len(self._symbols[-1])
        channels = np.flatnonzero(usable.any(axis=1))[:_CHANNELS_A_BATCH]
        system, _ = normalise(batch[channels], detector.constellation.energy)
        matrix, scale = system.equilibrated(system.noise_var)
        inverse = np.einsum("bii->bi", np.linalg.inv(matrix)).real * scale**2
        self._errors.append(system.noise_var[:, None] * inverse)


def _sinr_db(errors: np.ndarray) -> np.ndarray:
    """The SINR behind an LMMSE filter, from its mean square errors (channels, users)."""
    return _decibels(1 / errors.mean(axis=0) - 1)


def _evm_db(estimates: np.ndarray, symbols: np.ndarray) -> np.ndarray:
    """The estimates' distance from the decisions, with each user's real gain taken out."""
    estimates, symbols = estimates.astype(complex), symbols.astype(complex)
    power = np.sum(np.abs(symbols) ** 2, axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        gain = np.sum(estimates * symbols.conj(), axis=0).real / power
        ratio = np.sum(np.abs(estimates / gain - symbols) ** 2, axis=0) / power
    return _decibels(np.nan_to_num(ratio, nan=1.0))  # a silent user has no estimate at all


def _decibels(ratio: np.ndarray) -> np.ndarray:
    return (10 * np.log10(np.clip(ratio, 1e-12, 1e12))).astype(np.float32)
