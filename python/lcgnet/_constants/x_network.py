# SPDX-License-Identifier: GPL-3.0-or-later
"""The constants of LcgNet-X's layers: algorithms/x_network.py. Models are trained with them."""

LINK_FEATURES, STATE_FEATURES, HIDDEN, CONTROLS = 5, 10, 16, 13
"""The controller's inputs, hidden units and outputs."""
GATE_FEATURES, GATE_HIDDEN, GATE_OUTPUTS = LINK_FEATURES + 21, 32, 3
"""The same for the check's gate."""

FIRST_EXIT = 1
"""From this layer on, counted from 0, a vector leaves the network..."""
TOLERANCE = 0.05
"""...once the denoiser would move its levels by less than this sum of squares."""

LEAST_MOVE, LEAST_RESIDUAL = 1e-6, 1e-3
"""Shares of the misfit that keep the controller's ratios defined."""
SOFTNESS_SCALE = 4.0
"""Of the denoiser's mean softness, as the controller's input."""
ONSAGER_SATURATION, SLOPE_SATURATION = 0.5, 0.1
"""c in x / (1 + c x), which bounds the Onsager term and the denoiser's slope."""
LEAST_KAPPA_SQUARED, LEAST_SOFTNESS = 1e-12, 1e-6
"""They keep the denoiser finite where its staircase is hard."""
