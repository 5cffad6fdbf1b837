# SPDX-License-Identifier: GPL-3.0-or-later
"""The constants of LcgNet-X's check: algorithms/x_check.py. Gates are trained with them."""

MOST_MISFIT, MOST_DEVIATIONS = 1.5, 4.0
"""The misfit may be this multiple of its mean, and this many standard deviations more."""
MOST_BLUR = 0.02
"""The variance that rounding may add to the weakest user's levels, unless the noise hides it."""
LEAST_PIVOT, LEAST_LOAD = 1e-2, 1e-4
"""With a smaller Cholesky pivot, a channel counts as singular. The load keeps the factor finite."""
FACTOR_FEATURES = 6
"""The gate's last inputs, which come from that factor."""
MOST_PEAK, MOST_OVERLAP, MOST_EXCESS_OVERLAP = 0.3, 0.8, 0.35
"""The factor is left out, and those inputs are zero, on a channel whose users are well separated:
no entry of |C|² is above the first, and no overlap above the second, or the third over the mean."""
MOST_SEQUENTIAL_LLR = 16.0
"""The least LLR of successive cancellation is clipped to this size."""
PROBE_VECTORS, PROBE_LIMIT = 16, 4
"""If more of a channel's first vectors are escalated, the rest go straight to the search."""
MOST_RELIABILITY = 9.0
"""A level with a larger LLR is taken as certain."""

DISTANCE_WEIGHT = 0.25
"""c in (v / (v + c d))⁸, which stands in for exp(−2 d / v)."""
PAIR_DIAGONAL = 1.001
"""Stands for 1 in a pair's least eigenvalue, which then stays positive for equal channels."""
MOST_EXCESS = 8.0
"""The misfit's excess is clipped to this many standard deviations..."""
LEAST_FEATURE, MOST_FEATURE = 1e-4, 1e2
"""...and the other inputs to this range, before their logarithm."""

MOST_LOG_SCALE = 2.0
"""The log of the factor that calibrates a variance is at most this large..."""
TYPICAL_RELIABILITY = 4.0
"""...for a level with this LLR."""
LEAST_TAILS, MOST_TAILS = -0.3, 0.7
"""The range of the power of the LLR by which that factor grows."""
