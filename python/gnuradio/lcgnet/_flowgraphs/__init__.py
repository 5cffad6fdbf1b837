# SPDX-License-Identifier: GPL-3.0-or-later
"""The flowgraphs that the commands run. `gnuradio.lcgnet.flowgraphs` gives them to scripts."""
