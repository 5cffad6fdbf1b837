# SPDX-License-Identifier: GPL-3.0-or-later
"""The constants of the K-best search: algorithms/search.py and staged_search.py."""

LEAST_PATHS, MOST_PATHS = 4, 64
"""The number of paths is a power of two in this range."""

FAN_FROM = 16
"""With this many paths, the best one tries four levels on each axis, and the worst three none."""

THIRD_LEVEL = 1.3
"""By how many squared steps the third-nearest level is typically further than the nearest."""
MOST_LOG_LOSS = 20.0
"""The log of the largest weight that one step's losses have beside the best path."""
LOSS_DISCOUNT = 0.7
"""Paths that hold little of the weight are still a sample of the rest, so a ratio r of lost to kept
weight is divided by 1 plus this power of r."""
LOSS_CAUTION = 0.75
"""A small ratio takes the other users as Gaussian far out in the tails, where it is too low. In the
LLRs it is raised to this power."""
LINEAR_TRUST = 0.8
"""The share of LMMSE's precision that the lost weight gets while it is small: if the paths are
wrong, LMMSE is likely to be off too."""
LEAST_PRECISION = 1e-4
"""Stands in for a silent user's."""

MOST_DOUBT = 0.05
"""A vector is searched again with more paths if it lost more than this share of the weight..."""
LEAST_QUOTA, VECTORS_A_QUOTA = 2, 28
"""...but on one channel only this many, and one more for so many vectors..."""
HOPELESS = 4
"""...and none if the doubtful ones are more than this multiple of that quota."""

MISFIT_MARGIN, MISFIT_DEVIATIONS = 1.3, 4.0
"""The median misfit may be this multiple of its mean, and this many standard deviations more."""
WHITE_TILT, GUESSED_TILT = 1.2, 2.0
"""With a smaller tilt than the first, a misfit comes from noise. If the noise was not given, the
second is added, divided by the root of the number of samples."""
