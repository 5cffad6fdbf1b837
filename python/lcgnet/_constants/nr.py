# SPDX-License-Identifier: GPL-3.0-or-later
"""The 5G NR channel estimator."""

STEPS = 3  # of sparse Bayesian learning
DISCOUNT = 0.7  # of the noise, from both sides of a step's ratio, which makes the step longer
LEAST_NOISE = 1e-5  # beside the strongest stream
LEAST_LEVEL = 0.1  # of a stream's signal at the start, beside the noise
# A path is shrunk unless its SNR stands clear of this much, plus this over the root of the number
# of snapshots. Many weak paths would otherwise take the noise's place.
CLEARANCE = 0.3
CLEARANCE_OF_ONE = 1.0
# Few snapshots may miss a path. So the usual profile is added, at this over their number squared.
USUAL_SHARE = 0.3
WEAKEST_MODE = 0.02  # its SNR

# The Doppler spreads that are tried, in radians a symbol: 4 Hz to 2 kHz at 30 kHz spacing.
LEAST_SPREAD = 0.001
SPREAD_STEP = 1.75
SPREADS = 12
USUAL_SPREAD = 0.009  # which decides where the slot cannot
