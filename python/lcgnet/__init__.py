# SPDX-License-Identifier: GPL-3.0-or-later
"""Massive-MIMO detection with learned conjugate-gradient networks.

The signal model is y = H s + n, with H shaped (antennas, users) and `noise_var` = E|n|² on each
antenna. `Detector` is the entry point; the GNU Radio blocks are in `gnuradio.lcgnet`.
"""

from lcgnet._version import __version__ as __version__
from lcgnet.algorithms import ALGORITHMS
from lcgnet.bundled import bundled_models, load_model
from lcgnet.constellations import Constellation, as_constellation
from lcgnet.detection import DETECTED, ERASED, ESCALATED, Detection
from lcgnet.detector import Detector
from lcgnet.mixed_constellation import MixedConstellation, as_constellations
from lcgnet.model import Model, ModelError, Quantized
from lcgnet.model_file import save_model
from lcgnet.snr import noise_variance

__all__ = [
    "ALGORITHMS",
    "DETECTED",
    "ERASED",
    "ESCALATED",
    "Constellation",
    "Detection",
    "Detector",
    "MixedConstellation",
    "Model",
    "ModelError",
    "Quantized",
    "as_constellation",
    "as_constellations",
    "bundled_models",
    "load_model",
    "noise_variance",
    "save_model",
]
