# SPDX-License-Identifier: GPL-3.0-or-later
"""The constants of the K-best search: algorithms/search.py."""

LEAST_PATHS, MOST_PATHS = 4, 64
"""The number of paths is a power of two in this range."""

THIRD_LEVEL = 1.3
"""By how many squared steps the third-nearest level is typically further than the nearest."""
MOST_LOG_LOSS = 20.0
"""The log of the largest weight that one step's losses have beside the best path."""
LOSS_DISCOUNT = 0.7
"""Paths that hold little of the weight are still a sample of the rest, so a ratio r of lost to kept
weight is divided by 1 plus this power of r."""
LINEAR_TRUST = 0.6
"""The share of LMMSE's precision that the lost weight gets while it is small: if the paths are
wrong, LMMSE is likely to be off too."""
LEAST_PRECISION = 1e-4
"""Stands in for a silent user's."""
