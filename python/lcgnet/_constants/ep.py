# SPDX-License-Identifier: GPL-3.0-or-later
"""The constants of expectation propagation: algorithms/ep.py."""

LARGEST_LOAD = 1000.0
"""A site has at most this many times the precision of y alone. More would only add rounding."""
TEXTBOOK_DAMPING = 0.9
"""The old site's share of the precision, in the textbook update."""
MOST_DEVIATIONS = 5.0
"""By how many standard deviations the misfit may exceed its mean before a vector is escalated."""
SPAN_DEVIATIONS = 2.0
"""The same for its part within the span of H."""
CLOSE_ENHANCEMENT, SURE_LLR = 4.0, 7.0
"""A user whose noise the others raise by more than the first needs the second: successive.py."""
LEAKAGE_WEIGHT = 2.0
"""The weight of the errors that the sites leave out, in the textbook schedule's last variance."""

DAMPING = 0.2
"""The old site's share in the adaptive update."""
FIRST_FLOOR, FLOOR_DECAY = 1.4, 0.7
"""A posterior variance is at least this, which shrinks in each iteration..."""
LARGEST_SHARE = 0.95
"""...and at most this share of its observation's."""
NOISE_PRIOR_SAMPLES = 8.0
"""The given noise variance counts as this many samples."""
SIGNIFICANCE = 4.0
"""Distortion is believed once the scatter about the levels is this many deviations too wide."""
FIRST_EXIT, TOLERANCE = 2, 0.003
"""From this iteration on, a vector stops once z moves by less than this."""
SCATTER_FLOOR = 0.01
"""Added to each level's variance where it weights the scatter, so that no level dominates."""

LEAST_EXPONENT = -60.0
"""The log of the smallest weight that a level has in a posterior."""
LEAST_SHARE = 1e-4
"""A posterior variance is at least this share of its observation's."""
USABLE_SHARE = 0.999
"""From this share on, the textbook update keeps the old site."""
