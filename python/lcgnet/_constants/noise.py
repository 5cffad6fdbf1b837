# SPDX-License-Identifier: GPL-3.0-or-later
"""The constants of the measurement of noise and distortion: noise.py."""

MOST_VECTORS = 16
"""Of a channel's vectors, this many are measured, evenly spaced."""
OUTLIER = 12.0
"""A vector is left out if its misfit is this many times the median one."""
ENOUGH_SAMPLES = 6
"""With fewer complex samples outside the span of H, the noise is found by iteration..."""
ROUNDS, FIRST_NOISE = 5, 0.1
"""...in this many rounds, from this share of a user's mean power..."""
HEADROOM = 4.0
"""...or from this multiple of a given variance, if that is less."""
CAUTION = 1.5
"""The iteration's result is raised by this share, divided by the samples that it rests on."""
FEWEST_SAMPLES = 2.5
"""An estimate from fewer has tails too long to contradict anything."""
GIVEN_SAMPLES = 16.0
"""A given variance that the vectors do not contradict counts as at least this many."""
LARGEST_DEVIANCE = 4.5
"""A given variance is kept until the data are this many nats against it: three deviations."""

SIGNIFICANCE, SKEW = 2.5, 3.0
"""Distortion is believed once the scatter about the levels is this many deviations too wide, and
this multiple of its relative variance more: a sum of few squares has a long tail."""
SCATTER_FLOOR = 0.01
"""Added to each level's variance where it weights the scatter, so that no level dominates."""
