# SPDX-License-Identifier: GPL-3.0-or-later
"""Data for the tests of the detector and the blocks around it."""

import numpy as np
import pmt
from gnuradio import gr

from lcgnet import as_constellation
from lcgnet.channels import make_channel
from lcgnet.gaussian import ComplexNormal

OUTPUTS = ("estimates", "symbols", "bits", "llrs", "status")


def link(constellation, num_tx, num_rx, count, vectors=1, noise_var=0.01, **channel):
    """Return y (count, K, Nr), H (count, Nr, Nt) and the bits that were sent, an item a row."""
    points = as_constellation(constellation)
    shape = (count, vectors * num_tx * points.bits_per_symbol)
    bits = np.random.default_rng(0).integers(0, 2, shape, np.uint8)
    h = make_channel(channel.pop("channel", "rayleigh"), num_tx, num_rx, **channel).draw(count)
    y = points.modulate(bits).reshape(count, vectors, num_tx) @ h.swapaxes(1, 2)
    return y + np.float32(noise_var**0.5) * ComplexNormal().draw(y.shape), h, bits


def tag(offset, key, value):
    return gr.python_to_tag((offset, pmt.intern(key), pmt.from_long(value)))


def tags(sink):
    """The (offset, key, value) of each tag that a vector sink received, in order."""
    return sorted((t.offset, str(t.key), pmt.to_python(t.value)) for t in sink.tags())
