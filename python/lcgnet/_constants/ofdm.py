# SPDX-License-Identifier: GPL-3.0-or-later
"""The OFDM receiver's constants."""

# Bad samples.
MOST_SPIKES = 24  # More samples than this on one antenna are a signal.
ZERO_RUN = 16  # So many exact zeros in a row were filled in for lost samples.

# Whitening.
GROUP = 16  # Samples are whitened among this many antennas at a time, so the cost is linear.
COVARIANCE_SAMPLES = 256
SAMPLE_LOADING = 1.0  # times the noise, so that directions with noise alone count for less
LEAST_LOADING = 1e-6  # what single precision can factor
BAND = 16  # The bins that share an interference covariance are a multiple of this.
LEAST_CORRELATION = 0.04  # between antennas, squared: an interferer 6 dB below the noise
PLAIN_CORRELATION = 0.12  # more than transmitters' distortion leaves in a preamble

# The search.
THRESHOLD = 24.0  # −ln of the chance that noise gives as much evidence at one position
SEGMENTS = 16  # A block of the search is a multiple of this many FFTs.
PAIRS = 64  # of samples, from which independent antennas are counted
LEAST_TONE = 0.1  # of the whitened power, for a tone to be taken out of the prefixes' fit

# Frequency offsets, in bins, and clocks.
CLOCK_DEVIATION = 3e-5  # What is expected of a user's sampling clock; four times this is searched.
OFFSET_DEVIATION = 0.02  # How far the preamble may mislead about the frequency offset.
LEAST_TURN = 0.02  # radians from one training symbol to the next, for leakage to be undone
OFFSET_SYMBOLS = 16  # of data, whose power shows where the band lies
SECOND_ORDER_OFFSET = 0.03
WALK_STEPS = 28  # The phase noise's variances that are tried, beside a measurement's:
LEAST_WALK = -6.0  # from ten to this power
MOST_WALK = 3.0  # to this one.

# Smoothing.
LEAST_ROUGH = 3e-4  # of the channel's power. It keeps the paths' system within single precision.
TRAINING_STEPS = 2

# Tracking.
NOISE_FLOOR = 1e-7  # the least noise on an antenna, as a share of its power
LEAST_VARIANCE = 1e-8
SURE = 0.003  # Decisions whose doubt is this share of the noise need no further round,
SETTLED = 0.002  # and nor do those that the last round changed by this share.
STEADY_NOISE = 0.12  # The noise must have settled too. The preamble's may be off by thrice this.
STRAY_SHARE = 1e-3  # of a user's power, that may lie outside its channel
NEGLIGIBLE = 0.05  # Leakage or distortion of this share of the noise is not cancelled.
LEAST_MOTION = 0.05  # the share of the residual that a moving channel must explain
MOST_TERMS = 12
SHAPE_STEPS = 4  # of learning the delay profile that a moving channel keeps
LEAST_SHAPE = 1e-7
FIRST_HORIZON = 4  # data symbols
HORIZON_TURN = 0.3  # radians that the channel may move between one horizon and the next
HORIZON_ROUNDS = 10
MOST_HORIZONS = 32
AMPLIFIER_EVIDENCE = 12.0  # Noise alone gives about 2.
