# SPDX-License-Identifier: GPL-3.0-or-later
"""The LDPC decoder's 16-bit arithmetic, and when it gives up."""

# Steps in an LLR of 1.
STEPS = 24.0
# The largest input and message, in steps. A bit has at most 30 checks, so no sum overflows.
LIMIT = 1000
# log(1 + exp(−x)) is taken as (KNEE − x)² / (4 KNEE) below this many steps, and 0 above.
KNEE = 64
KNEE_SHIFT = 8  # log2(4 KNEE)
# Infinite LLRs count as this, so that two which disagree cancel.
HUGE_LLR = 1e30
# A block is given up after this many iterations in which its count of failed checks has not
# fallen by a part in PROGRESS.
PATIENCE = 6
PROGRESS = 32
