# SPDX-License-Identifier: GPL-3.0-or-later
"""Maximum likelihood, by trying every vector of symbols."""

import numpy as np
from numpy.typing import NDArray

from lcgnet.algorithms.base import Algorithm
from lcgnet.demapper import LLR_LIMIT, Equalised
from lcgnet.system import System, apply, to_real

MAX_BITS = 20
"""In one vector of symbols. The search has 2 to the power of this many candidates."""

_CHUNK_CANDIDATES = 1 << 17


def likelihood_terms(system: System, distortion: float) -> tuple[NDArray, NDArray]:
    """G and b such that −σ² log p(y | s) = sᴴ G s − 2 Re sᴴ b, plus a constant.

    They are HᴴH and Hᴴy, unless distorted transmitters colour the noise.
    """
    if not distortion:
        return system.gram, system.matched
    values, vectors = np.linalg.eigh(system.gram)
    noise_var = system.noise_var[:, None]
    weights = noise_var / (noise_var + distortion * np.maximum(values, 0))
    adjoint = vectors.conj().swapaxes(1, 2)
    gram = (vectors * (weights * np.maximum(values, 0))[:, None]) @ adjoint
    return gram, apply(vectors, weights[:, None] * apply(adjoint, system.matched))


class MaximumLikelihood(Algorithm):
    """The users are split in two halves, so that a vector's metrics are one matrix product."""

    name = "ml"
    summary = "Maximum likelihood by exhaustive search, with exact LLRs: small systems only"

    def prepare(self, num_tx: int, num_rx: int) -> None:
        bits = self.constellation.bits_per_symbol
        if num_tx * bits > MAX_BITS:
            raise ValueError(
                f"the search is too large for ml: {num_tx} users with {self.constellation.name} "
                f"make 2^{num_tx * bits} candidates a vector, and the limit is 2^{MAX_BITS} "
                f"({MAX_BITS // bits} users). Use sphere, which finds the same symbols, or ep"
            )

    def equalise(self, system: System, soft: bool) -> Equalised:
        gram, matched = likelihood_terms(system, self.settings.distortion)
        channels, vectors, users = matched.shape
        halves = self._candidates(users // 2), self._candidates(users - users // 2)
        first, second = (self.constellation.unit_points[labels] for labels in halves)
        first_bits, second_bits = (self.constellation.bits(labels) for labels in halves)
        matched = matched.reshape(-1, users)
        symbols = np.empty_like(matched)
        llrs = np.zeros((len(matched), users * self.constellation.bits_per_symbol))
        step = max(1, _CHUNK_CANDIDATES // (len(first) * len(second)))
        for start in range(0, len(matched), step):
            part = np.arange(start, min(start + step, len(matched)))
            metric = _metrics(gram[part // vectors], matched[part], first, second)
            row, column = np.divmod(metric.reshape(len(part), -1).argmin(1), len(second))
            symbols[part] = np.hstack([first[row], second[column]])
            if soft:
                metric -= metric[np.arange(len(part)), row, column][:, None, None]
                metric /= -system.noise_var[part // vectors, None, None]
                weight = np.exp(np.maximum(metric, -2 * LLR_LIMIT, out=metric), out=metric)
                llrs[part] = np.hstack(
                    [_llrs(weight.sum(2), first_bits), _llrs(weight.sum(1), second_bits)]
                )
        symbols = symbols.reshape(channels, vectors, users)
        return Equalised(symbols, symbols, llrs=llrs.reshape(channels, vectors, -1))

    def _candidates(self, users: int) -> NDArray[np.intp]:
        """Every choice of labels for so many users, one to a row."""
        count = len(self.constellation.points)
        return np.arange(count**users)[:, None] // count ** np.arange(users) % count


def _metrics(gram: NDArray, matched: NDArray, first: NDArray, second: NDArray) -> NDArray:
    """sᴴ G s − 2 Re sᴴ b for s = [first[i]; second[j]], as (vectors, i, j)."""
    split = first.shape[1]

    def alone(candidates: NDArray, users: slice) -> NDArray:
        pull = apply(gram[:, users, users], candidates) - 2 * matched[:, None, users]
        return (candidates.conj() * pull).real.sum(-1)

    metric = to_real(2 * apply(gram[:, split:, :split], first)) @ to_real(second).T
    metric += alone(first, slice(split))[:, :, None]
    metric += alone(second, slice(split, None))[:, None]
    return metric


def _llrs(weights: NDArray, bits: NDArray) -> NDArray:
    return np.log((weights @ bits.astype(float)) / (weights @ (1.0 - bits)))
