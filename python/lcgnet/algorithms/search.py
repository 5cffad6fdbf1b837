# SPDX-License-Identifier: GPL-3.0-or-later
"""A K-best search with soft output, at a fixed cost.

Were the symbols Gaussian, y would leave them a mean and a covariance. One sorted factor of that
covariance serves all of a channel's vectors. The search fixes one user after another, best known
first, with the rest still Gaussian. It gives each path the four points around that user's mean, and
keeps the likeliest paths.

A few paths alone would give LLRs that are far too sure. But a path's cost is its negative log
likelihood at any depth, so the search knows the weight of what it drops. It spreads that weight
over the levels as LMMSE would. So its answer is near maximum likelihood where the paths hold nearly
all the weight, and LMMSE's where they hold little.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcgnet._constants.detect import LEAST_GAIN, NOISE_FLOOR
from lcgnet._constants.search import (
    FAN_FROM,
    LEAST_PRECISION,
    LINEAR_TRUST,
    LOSS_CAUTION,
    LOSS_DISCOUNT,
    MOST_LOG_LOSS,
    THIRD_LEVEL,
)
from lcgnet.algorithms.linear import real_part
from lcgnet.constellations import Constellation
from lcgnet.demapper import Equalised
from lcgnet.mixed_constellation import Constellations, each_user, runs
from lcgnet.system import System, apply, power

_NO_PATH = 1e200
_LEAST_WEIGHT = 1e-38
_FAN = [0, -3, -2, -1]


class Tree(NamedTuple):
    """What the search needs of each channel. Arrays are (B, Nt, ...), in the search's order."""

    order: NDArray[np.intp]
    rows: NDArray
    """U, with a unit diagonal: the entries of U (s − mean) are independent..."""
    variance: NDArray
    """...and have these variances."""
    step: NDArray
    """Between the user's levels."""
    last: NDArray
    """The index of the highest level on each of the two axes."""


class Findings(NamedTuple):
    """How the search of each vector went."""

    doubt: NDArray
    """The share of the weight that its paths do not hold."""
    misfit: NDArray
    """The best path's, within the span of H, as a multiple of what the model expects."""
    distortion: NDArray
    """The further distortion that would explain that misfit."""
    tilt: NDArray
    """Of the misfit, towards H's strong directions: 1 for white noise, and more for distortion."""


def search(
    system: System,
    constellations: Constellations,
    distortion: NDArray,
    paths: int,
    chosen: NDArray[np.bool_],
) -> tuple[Equalised, Findings]:
    """Detect the vectors where `chosen` (B, K) holds. The results' arrays are (count, ...)."""
    sharpness = 0.5 if constellations.is_real else 1.0
    means, covariance = _posterior(system, distortion, constellations.is_real)
    tree = make_tree(covariance, each_user(constellations, system.num_tx))
    b, means = np.nonzero(chosen)[0], means[chosen]
    ordered = np.take_along_axis(means, tree.order[b], 1)
    symbols, costs, lost = find_paths(tree, b, ordered, paths, sharpness)

    # Each symbol as it is seen with the best path's others taken away.
    best = symbols[np.arange(len(b)), costs.argmin(1)]
    innovations = np.einsum("vij,vj->vi", tree.rows[b], best - ordered) / tree.variance[b]
    slopes = np.einsum("vij,vi->vj", tree.rows[b].conj(), innovations) - best
    alone = np.maximum((power(tree.rows) / tree.variance[..., None]).sum(1) - 1, LEAST_PRECISION)[b]
    misfit = (power(innovations) * tree.variance[b]).mean(1)
    excess = (misfit - 1) / alone.mean(1)
    tilt = (power(slopes) / alone).mean(1) / (misfit + LEAST_PRECISION)
    depth = np.argsort(tree.order, 1)[b]
    z, best, alone = (np.take_along_axis(a, depth, 1) for a in (best - slopes / alone, best, alone))
    symbols = np.take_along_axis(symbols, depth[:, None], 2)

    weights = np.exp(-costs)
    lost = lost / (1 + (lost / weights.sum(1)) ** LOSS_DISCOUNT)
    doubt = (lost / (lost + weights.sum(1)))[:, None]
    lost = np.maximum(lost, weights.sum(1) * (lost / weights.sum(1)) ** LOSS_CAUTION)
    variance = np.einsum("bii->bi", covariance).real[b]
    gain = np.maximum(1 - variance, LEAST_GAIN)
    precision = gain / variance * (LINEAR_TRUST + (1 - LINEAR_TRUST) * doubt) * sharpness

    def weigh(levels: NDArray, part: str, users: slice) -> NDArray:
        """The weight of each level on one axis, (count, users, levels)."""

        def own(values: NDArray) -> NDArray:
            return getattr(values, part)[..., users, None]

        linear = -((own(means / gain) - levels) ** 2) * precision[:, users, None]
        linear = np.exp(linear - linear.max(-1, keepdims=True))
        flipped = (own(best) - levels) * (own(best) + levels - 2 * own(z)) * alone[:, users, None]
        listed = np.einsum("vp,vpul->vul", weights, abs(own(symbols) - levels) < 1e-6)
        # The paths that have the best one's level would fit about that much worse with another.
        agreeing = (listed * (abs(own(best) - levels) < 1e-6)).sum(-1, keepdims=True)
        found = np.maximum(listed, agreeing * np.exp(np.minimum(flipped * sharpness, 0)))
        return found + lost[:, None, None] * linear / linear.sum(-1, keepdims=True)

    decided, llrs = [], []
    for own, users, _ in runs(constellations):
        assert own.grid is not None
        re = weigh(own.grid.levels, "real", users)
        im = weigh(np.zeros(1) if own.is_real else own.grid.levels, "imag", users)
        decided.append(own.unit_points[own.grid.labels[re.argmax(-1), im.argmax(-1)]])
        points = (re[..., None] * im[..., None, :]).reshape(*re.shape[:2], -1) + _LEAST_WEIGHT
        ones = own.label_bits[own.grid.labels.ravel()].astype(float)
        llrs.append(np.log((points @ ones) / (points @ (1 - ones))).reshape(len(b), -1))
    estimates = doubt * means + (1 - doubt) * z / (1 + 1 / alone)
    result = Equalised(estimates, np.hstack(decided), llrs=np.hstack(llrs))
    return result, Findings(doubt[:, 0], misfit, excess, tilt)


def _posterior(system: System, distortion: NDArray, real: bool) -> tuple[NDArray, NDArray]:
    """The symbols' mean (B, K, Nt) and covariance (B, Nt, Nt), if they were Gaussian."""
    if real:
        system = replace(real_part(system), noise_var=system.noise_var / 2)
    kept = 1 / (1 + distortion[:, None, None])
    load = np.maximum(system.noise_var * kept[:, 0, 0], NOISE_FLOOR)
    matrix, scale = system.equilibrated(load)
    inverse = kept * scale[:, :, None] * np.linalg.inv(matrix) * scale[:, None, :]
    covariance = load[:, None, None] * inverse + (1 - kept) * np.eye(system.num_tx)
    return apply(inverse, system.matched).astype(complex), covariance.astype(complex)


def make_tree(covariance: NDArray, users: tuple[Constellation, ...]) -> Tree:
    """A pivoted LDLᴴ factor: each step takes the user that is best known beside its spacing."""
    step = np.array([user.grid.step for user in users if user.grid])
    last = np.array([user.grid.labels.shape for user in users if user.grid]) - 1
    count, n, _ = covariance.shape
    channels, waiting = np.arange(count), np.ones((count, n), bool)
    order, variance = np.empty((count, n), np.intp), np.empty((count, n))
    lower, left = np.empty_like(covariance), covariance.copy()
    for i in range(n):
        doubts = np.where(waiting, np.einsum("bii->bi", left).real / step**2, np.inf)
        user = order[:, i] = doubts.argmin(1)
        waiting[channels, user] = False
        column = left[channels, :, user]
        least = 1e-14 * covariance[channels, user, user].real  # Rounding may leave less than none.
        variance[:, i] = np.maximum(column[channels, user].real, abs(least) + _LEAST_WEIGHT)
        lower[:, :, i] = column / variance[:, i, None]
        left -= lower[:, :, i, None] * column.conj()[:, None]
    lower = np.tril(np.take_along_axis(lower, order[..., None], 1), -1)
    rows = np.broadcast_to(np.eye(n, dtype=complex), lower.shape).copy()
    for i in range(1, n):
        rows[:, i] -= (lower[:, i, None] @ rows)[:, 0]
    return Tree(order, rows, variance, step[order], last[order])


def find_paths(
    tree: Tree, b: NDArray, means: NDArray, width: int, sharpness: float
) -> tuple[NDArray, NDArray, NDArray]:
    """For vectors on the channels `b`: the paths (count, width, Nt), their costs from the best
    one's, and the weight of all that was dropped or never tried, beside the best one's."""
    count, n = means.shape
    vectors = np.arange(count)[:, None]
    symbols, costs = np.zeros((count, width, n), complex), np.full((count, width), _NO_PATH)
    costs[:, 0] = 0
    rise, dropped, unexplored = np.empty((3, count, n))
    for i in range(n):
        variance, step, last = tree.variance[b, i, None], tree.step[b, i, None], tree.last[b, i]
        # Where a user is poorly known, its level may lie beyond the nearest two.
        fans = (last[:, 0] > 1) & (width >= FAN_FROM)
        symbols[fans, -3:], costs[fans, -3:] = symbols[fans, :1], 0
        errors = symbols[..., :i] - means[:, None, :i]
        centres = means[:, i, None] - (errors @ tree.rows[b, i, :i, None])[..., 0]
        # The prior pulls a centre towards zero, and a level's cost takes that prior back.
        to_index = 1 / (np.maximum(1 - variance, LEAST_PRECISION * variance) * step)
        axes = []
        for centre, top, shifts in (
            (centres.real, last[:, :1], (0, 2, 0, 2)),
            (centres.imag, last[:, 1:], (0, 0, 2, 2)),
        ):
            low = np.maximum(np.minimum(np.floor(centre * to_index + top / 2), top - 1), 0)
            fan = np.maximum(np.minimum(low[:, :1] - 1, top - 3), 0) + shifts
            low[:, _FAN] = np.where(fans[:, None], fan, low[:, _FAN])
            levels = (np.stack([low, low + 1]) - top / 2) * step
            cost = ((levels - centre) ** 2 / variance - levels**2) * sharpness
            axes.append((levels, np.where(np.stack([low, low + 1]) > top, _NO_PATH, cost)))
        (re, re_cost), (im, im_cost) = axes
        children = np.hstack([*(costs + re_cost[:, None] + im_cost).reshape(4, count, width)])
        points = np.hstack([*(re[:, None] + 1j * im).reshape(4, count, width)])
        ranked = np.argsort(children, 1)
        least = children[vectors, ranked[:, :1]]
        children = children[vectors, ranked] - least
        costs, kept = children[:, :width], ranked[:, :width]
        symbols = symbols[vectors, kept % width]
        symbols[..., i] = points[vectors, kept]

        rise[:, i] = (least + sharpness * np.log(variance))[:, 0] + np.log(last + 1).sum(1)
        dropped[:, i] = np.logaddexp.reduce(-children[:, width:], 1)
        third = np.exp(np.minimum(THIRD_LEVEL * sharpness * step**2 * (1 - 1 / variance), -1e-3))
        beyond = np.minimum(third / (1 - third), np.maximum(last - 1, 0))
        unexplored[:, i] = (1 + third[:, 0]) * beyond.sum(1) + beyond.prod(1)
    later = np.zeros((count, n))
    later[:, :-1] = np.cumsum(rise[:, :0:-1], 1)[:, ::-1]
    lost = np.exp(np.minimum(later + dropped, MOST_LOG_LOSS))
    lost += unexplored * np.exp(later.clip(0, MOST_LOG_LOSS))
    return symbols, costs, lost.sum(1)
