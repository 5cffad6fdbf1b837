# SPDX-License-Identifier: GPL-3.0-or-later
"""The detection algorithms. A new one is a file here and an entry in this list."""

from lcgnet.algorithms.base import Algorithm
from lcgnet.algorithms.cg import ConjugateGradient
from lcgnet.algorithms.detnet import DetNet
from lcgnet.algorithms.ep import ExpectationPropagation
from lcgnet.algorithms.kbest import KBest
from lcgnet.algorithms.lcgnet_linear import LcgNetS, LcgNetV
from lcgnet.algorithms.lcgnet_x import LcgNetX
from lcgnet.algorithms.linear import Lmmse, WidelyLinearMmse, ZeroForcing
from lcgnet.algorithms.ml import MaximumLikelihood
from lcgnet.algorithms.sphere import SphereDecoder

_KINDS: list[type[Algorithm]] = [
    LcgNetX,
    LcgNetV,
    LcgNetS,
    ZeroForcing,
    Lmmse,
    WidelyLinearMmse,
    ConjugateGradient,
    ExpectationPropagation,
    KBest,
    SphereDecoder,
    MaximumLikelihood,
    DetNet,
]

ALGORITHMS = {kind.name: kind for kind in _KINDS}
