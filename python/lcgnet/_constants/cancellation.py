# SPDX-License-Identifier: GPL-3.0-or-later
"""The constants of detection with a prior: algorithms/cancellation.py."""

ROUNDS = 4
"""For the non-linear detectors. LMMSE takes one."""
DAMPING = 0.4
"""The old site's share in an update."""
LARGEST_SHARE = 0.9
"""A posterior variance is at most this share of its observation's."""
LARGEST_LOAD = 1000.0
"""A site has at most this many times the precision of y alone. More would only add rounding."""
