"""The detection algorithms. A new one is a file here and an entry in this list."""

from lcgnet.algorithms.base import Algorithm
from lcgnet.algorithms.cg import ConjugateGradient
from lcgnet.algorithms.lcgnet_linear import LcgNetS, LcgNetV
from lcgnet.algorithms.linear import Lmmse, WidelyLinearMmse, ZeroForcing
from lcgnet.algorithms.ml import MaximumLikelihood
from lcgnet.algorithms.sphere import SphereDecoder

_KINDS: list[type[Algorithm]] = [
    LcgNetV,
    LcgNetS,
    ZeroForcing,
    Lmmse,
    WidelyLinearMmse,
    ConjugateGradient,
    SphereDecoder,
    MaximumLikelihood,
]

ALGORITHMS = {kind.name: kind for kind in _KINDS}
