# SPDX-License-Identifier: GPL-3.0-or-later
"""Ready-made flowgraphs, each run to its end by one call."""

from ._flowgraphs.ber import measure_chunk
from ._flowgraphs.detect import detect_arrays

__all__ = ["detect_arrays", "measure_chunk"]
