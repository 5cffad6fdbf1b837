# SPDX-License-Identifier: GPL-3.0-or-later
"""The constants of `FastComplexNormal`: gaussian.py. Seeded streams depend on every bit."""

import math

ROUNDS = 13
ROTATIONS = ((10, 26), (11, 21), (13, 27), (23, 5), (6, 20), (17, 11), (25, 10), (18, 20))
"""Of Threefry-4x32: the two left rotations in each of eight rounds."""

SQRT_HALF_BITS = 0x3F3504F3
"""√½ in single precision."""
LN_2 = math.log(2)
ANGLE_STEP = math.pi / 4 * 2**-21
"""A quadrant has 2²² angles."""

# Series in x², highest power first.
LOG_SERIES = (2 / 7, 2 / 5, 2 / 3, 2.0)
"""ln((1 + x) / (1 − x)) / x"""
SINE_SERIES = (-1 / 5040, 1 / 120, -1 / 6, 1.0)
"""sin(x) / x"""
COSINE_SERIES = (1 / 40320, -1 / 720, 1 / 24, -1 / 2, 1.0)
