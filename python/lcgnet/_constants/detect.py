# SPDX-License-Identifier: GPL-3.0-or-later
"""The constants of every detector, and of the linear ones."""

DETECTED, ESCALATED, ERASED = 0, 1, 2
"""A vector's status."""

NOISE_FLOOR = 1e-12
"""The least noise variance, as a share of a user's mean power. It keeps every matrix invertible."""

ENERGY_ROUNDING = 2e-6
"""The kernels know ‖y − H s‖² only to this share of ‖y‖², so every check allows as much."""

LEAST_NOISE = 1000 * NOISE_FLOOR
"""A silent user has the power `NOISE_FLOOR`, and must stay well below the noise."""

LEAST_GAIN = 1e-6
"""A silent user's gain is zero. This stands in for it, which makes the user's LLRs zero."""

LLR_LIMIT = 60.0
"""LLRs are clipped to this size, an error probability of 1e-26."""

PRIOR_LIMIT = 25.0
"""A prior LLR counts as at most this large in other bits' LLRs, so its weight stays in range."""

LEAST_VARIANCE = 1e-20
"""The demapper divides by no smaller variance."""

OVERLAP_CAP = 0.8
"""In LcgNetV's estimate of a gain, a user's overlap is capped at this, or at the load if larger."""
