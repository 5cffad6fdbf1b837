# SPDX-License-Identifier: GPL-3.0-or-later
"""The constants of the beam search: algorithms/beam.py."""

WIDTH = 16
"""Paths kept, of which the first is always EP's own."""
LEAST_UNKNOWNS = 12
"""With fewer, some path fits y by chance even if the transmitters distort."""
MOST_DEVIATIONS = 4.0
"""By how many standard deviations the best path's misfit may exceed its mean."""
LEAST_LOAD = 1e-5
"""Of the prior, on C's diagonal. It keeps the inverse within single precision."""
LEAST_CHANCE = 1e-5
"""A smaller chance of another level leaves z as it is."""
LEAST_PIVOT = 1e-12
"""The search divides by no smaller conditional variance."""
