# SPDX-License-Identifier: GPL-3.0-or-later
"""The LDPC decoder's arithmetic, in a quick attempt with 8 bits and a precise one with 16."""

# Steps in an LLR of 1.
QUICK_STEPS = 5.0
STEPS = 24.0
# The largest message, in steps. A bit has at most 30 checks, so 16 bits never saturate.
QUICK_LIMIT = 48
LIMIT = 1000
# The largest input. It is smaller, so that one check can overturn a parity bit that has no other.
QUICK_INPUT_LIMIT = 38
INPUT_LIMIT = 900
# log(1 + exp(−x)) is taken as 0 above the knee, in steps. Below, it is (knee − x) / 4 in the quick
# attempt and (knee − x)² / (4 knee) in the precise one.
QUICK_KNEE = 13
KNEE = 64
KNEE_SHIFT = 8  # log2(4 KNEE)

QUICK_ITERATIONS = 8
# The precise attempt is given up after some iterations in which its count of failed checks has not
# fallen by a part in PROGRESS: PATIENCE, and more for a short codeword, which may yet recover.
PATIENCE = 6
PATIENCE_BITS = 32768  # over the whole codeword's
PROGRESS = 32

# Infinite LLRs count as this, so that two which disagree cancel.
HUGE_LLR = 1e30
