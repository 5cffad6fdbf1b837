# SPDX-License-Identifier: GPL-3.0-or-later
"""Spend a network's spare convergence on correlated channels.

Fixed step sizes work only on the range of eigenvalues that they were trained for. A small or
lightly loaded array converges on Rayleigh channels with layers to spare, and can cover a wider
range at no cost.
"""

from __future__ import annotations

import math

import numpy as np

from lcgnet.channels import make_channel

from .task import Source, Task

CORRELATIONS = (0.3, 0.5, 0.7, 0.85, 0.95, 0.98)
# The error, in amplitude, that Chebyshev's bound may leave on Rayleigh channels.
TOLERANCE = 1.5e-3


def sources_with_margin(task: Task, layers: int) -> list[Source]:
    """Rayleigh fading, and each correlation between users that the layers can afford."""
    rayleigh = Source("rayleigh", {})
    lowest, _ = _spectrum(task, rayleigh)
    affordable = []
    for correlation in CORRELATIONS:
        source = Source("kronecker", {"tx_correlation": correlation, "rx_correlation": 0})
        root = math.sqrt(_spectrum(task, source)[1] / lowest)
        if 2 * ((root - 1) / (root + 1)) ** layers > TOLERANCE:
            break
        affordable.append(source)
    return [rayleigh, *(source._replace(share=1 / len(affordable)) for source in affordable)]


def _spectrum(task: Task, source: Source) -> tuple[float, float]:
    """The range of eigenvalues of the scaled Gram matrix, but for its rarest channels."""
    count = max(4, min(1024, 2**18 // (task.num_tx * task.num_rx)))
    h = make_channel(source.name, task.num_tx, task.num_rx, **source.options).draw(count)
    h /= np.linalg.norm(h, axis=1, keepdims=True)
    values = np.linalg.eigvalsh(h.conj().swapaxes(1, 2) @ h)
    low, high = np.quantile(values[:, 0], 0.01), np.quantile(values[:, -1], 0.99)
    return max(float(low), 1e-9), float(high)
