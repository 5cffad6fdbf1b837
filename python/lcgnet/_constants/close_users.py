# SPDX-License-Identifier: GPL-3.0-or-later
"""The constants of the tests for joint errors: algorithms/close_users.py."""

CORRELATION_LIMIT = 0.3
"""Two users are close if their entry of |C|² is above this."""
NEAR_TIE = 4.0
"""Other levels compete unless they fit worse by this many times a real sample's noise."""
EXCESS_OVERLAP_LIMIT = 0.45
"""A user lies nearly in the span of some others if its overlap is this far above the mean."""
STEPS = 8
"""Of conjugate gradients, in the search for signal in the residual."""
MOST_DEVIATIONS = 3.0
"""By how many standard deviations what they find may exceed its mean."""
LOAD, LEAST_DIVISOR = 1e-5, 1e-30
"""They keep those steps finite on a singular channel, and with no residual."""
PAIR_DIAGONAL = 1.0001
"""Stands for 1 in a pair's determinant, which then stays positive for equal channels."""
