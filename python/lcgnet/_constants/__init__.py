# SPDX-License-Identifier: GPL-3.0-or-later
"""The constants that a numpy reference and its C++ kernel share, each written once.

The build turns each module here into a header: `FIRST_EXIT` in ep.py is `ep::kFirstExit` in
"constants/ep.h". It runs the module alone, so a module may import only the standard library.
lib/write_constants.py lists the types that a constant may have.
"""
