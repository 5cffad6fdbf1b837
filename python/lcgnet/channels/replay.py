# SPDX-License-Identifier: GPL-3.0-or-later
"""Replay of stored channel matrices."""

from __future__ import annotations

import os

import numpy as np

from .base import ORDER_STREAM, Channel

_VALUES_AT_ONCE = 1 << 18


class Replay(Channel):
    """The matrices of a file (``path``) or an array (``matrices``), in order, over and over.

    With ``normalise``, each is scaled to ‖H‖² = Nt, so that an SNR means what it does on the
    other channels while the spread between users stays. Without, they keep the file's scale.
    ``variable`` and ``axes`` are those of :func:`lcgnet.files.load_channels`, and ``axes`` serves
    for ``matrices`` too. With ``shuffle``, each draw picks a matrix at random.
    """

    def __init__(
        self,
        num_tx: int,
        num_rx: int,
        seed: int = 0,
        fast: bool = False,
        *,
        path: str | os.PathLike[str] | None = None,
        matrices: np.ndarray | None = None,
        variable: str | None = None,
        axes: str | None = None,
        normalise: bool = True,
        shuffle: bool = False,
        estimation_error_db: float | None = None,
    ) -> None:
        super().__init__(num_tx, num_rx, seed, fast, estimation_error_db=estimation_error_db)
        if path and matrices is None:
            from ..files import load_channels

            source = os.fspath(path)
            stored = load_channels(path, variable=variable, axes=axes, num_tx=num_tx, num_rx=num_rx)
        elif matrices is not None and not path:
            source, stored = "the array", np.asarray(matrices)
            if axes:
                from ..files._axes import Source, arrange_channels

                stored = arrange_channels(
                    Source(stored, source, False, "axes"), axes, num_tx, num_rx
                )
        else:
            raise ValueError("the file channel needs either a path or an array of matrices")

        if stored.ndim < 2 or stored.shape[-2:] != (num_rx, num_tx) or not stored.size:
            raise ValueError(
                f"{source} has shape {stored.shape}, but {num_tx} users and {num_rx} antennas "
                f"need (count, {num_rx}, {num_tx}). For another order, name it, as in "
                'axes="rx,tx,count"'
            )
        stored = stored.reshape(-1, num_rx, num_tx)
        # A part at a time, so that no copy of a large array is made in double precision.
        step = max(1, _VALUES_AT_ONCE // (num_rx * num_tx))
        parts = [slice(first, first + step) for first in range(0, len(stored), step)]
        power = np.concatenate([_power(stored[part]) for part in parts])
        bad = np.flatnonzero(~np.isfinite(power) | (normalise & (power == 0)))
        if bad.size:
            fault = "is all zero" if power[bad[0]] == 0 else "holds NaN or infinity"
            raise ValueError(f"matrix {bad[0]} of {source} {fault}; remove it")
        if normalise:
            is_ours = bool(path) and stored.flags.writeable
            scaled = stored if is_ours else np.empty(stored.shape, np.complex64)
            for part in parts:
                scaled[part] = stored[part] * np.sqrt(num_tx / power[part])[:, None, None]
            stored = scaled
        else:
            self.entry_variance = float(power.mean()) / (num_rx * num_tx)
        self.matrices = np.ascontiguousarray(stored, np.complex64)
        self._position = 0
        self._order = np.random.PCG64([seed, ORDER_STREAM]) if shuffle else None

    def fill(self, h: np.ndarray) -> None:
        if self._order is None:
            index = self._position + np.arange(len(h))
            self._position += len(h)
        else:
            index = self._order.random_raw(len(h)).view(np.int64)
        # Any other mode than "raise" writes straight into h.
        self.matrices.take(index % len(self.matrices), axis=0, out=h, mode="clip")


def _power(matrices: np.ndarray) -> np.ndarray:
    wide = matrices.astype(np.complex128)
    return np.sum([np.einsum("bij,bij->b", x, x) for x in (wide.real, wide.imag)], axis=0)
