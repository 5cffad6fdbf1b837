# SPDX-License-Identifier: GPL-3.0-or-later
"""The sphere decoder: maximum likelihood by a depth-first tree search with a budget of nodes.

With G = L Lᴴ and L c = b, the metric is ‖c − Lᴴ s‖², a sum whose term i depends only on users i
and later. The search fixes the users from the last to the first, tries the nearest point first,
and leaves a branch once its partial sum reaches the best whole one. Its kernel does the same.
"""

import numpy as np
from numpy.typing import NDArray

from lcgnet import limits, native
from lcgnet.algorithms.base import Algorithm, Settings
from lcgnet.algorithms.linear import solve_linear
from lcgnet.algorithms.ml import likelihood_terms
from lcgnet.batch import Batch
from lcgnet.demapper import Equalised
from lcgnet.detection import Outputs
from lcgnet.system import NOISE_FLOOR, System, apply, power

MAX_NODES = 1 << 40


def sorted_cholesky(gram: NDArray, load: float) -> tuple[NDArray, NDArray[np.intp]]:
    """L and an order of users with L Lᴴ = (gram + load·I)[order][:, order], weakest users first."""
    users = len(gram)
    rest, lower = gram + load * np.eye(users), np.zeros((users, users), complex)
    order = np.arange(users)
    for i in range(users):
        weakest = i + np.argmin(rest.diagonal().real[order[i:]])
        order[[i, weakest]] = order[[weakest, i]]
        user, later = order[i], order[i + 1 :]
        lower[user, i] = np.sqrt(max(rest[user, user].real, load))
        lower[later, i] = rest[later, user] / lower[user, i]
        rest = rest - np.outer(lower[:, i], lower[:, i].conj())
    return lower[order], order


def search(
    upper: NDArray, target: NDArray, points: NDArray, guess: NDArray, max_nodes: int
) -> tuple[NDArray, bool]:
    """The labels that minimise ‖target − upper·s‖², and whether the budget ran out first."""
    best, least = guess, power(target - upper @ points[guess]).sum()
    labels, nodes = guess.copy(), 0

    def descend(i: int, partial: float) -> None:
        nonlocal best, least, nodes
        centre = target[i] - upper[i, i + 1 :] @ points[labels[i + 1 :]]
        sums = partial + power(centre - upper[i, i] * points)
        for label in np.argsort(sums, kind="stable"):
            if not sums[label] < least:
                return
            nodes += 1
            if nodes > max_nodes:
                return
            labels[i] = label
            if i:
                descend(i - 1, sums[label])
            else:
                best, least = labels.copy(), sums[label]

    descend(len(target) - 1, 0.0)
    return best, nodes > max_nodes


def search_all(
    gram: NDArray,
    matched: NDArray,
    load: NDArray,
    points: NDArray,
    max_nodes: int,
    labels: NDArray[np.int32],
    ran_out: NDArray[np.uint8],
) -> None:
    """Improve the guesses in `labels` (B, K, Nt) in place, and fill `ran_out` (B, K)."""
    for b in range(len(gram)):
        lower, order = sorted_cholesky(gram[b], load[b])
        targets = np.linalg.solve(lower, matched[b][:, order].T).T
        for k, target in enumerate(targets):
            labels[b, k, order], ran_out[b, k] = search(
                lower.conj().T, target, points, labels[b, k, order], max_nodes
            )


class SphereDecoder(Algorithm):
    """A vector whose budget runs out gets status 1, and the best symbols found until then."""

    name = "sphere"
    summary = "Sphere decoder: the symbols that ml finds, within a budget of tree nodes"
    backends = ("native", "numpy")
    soft = False

    def __init__(self, settings: Settings, max_nodes: int = 100_000) -> None:
        super().__init__(settings)
        self._max_nodes = limits.check_count("max_nodes", max_nodes, MAX_NODES)

    def run(self, batch: Batch, out: Outputs) -> None:
        self.run_reference(batch, out)  # Both backends prepare the system in double precision.

    def equalise(self, system: System, soft: bool) -> Equalised:
        constellation, distortion = self.constellation, self.settings.distortion
        points, real = constellation.unit_points, constellation.is_real
        gram, matched = likelihood_terms(system, distortion)
        if real:
            gram, matched = gram.real, matched.real
        weight = 0.5 if real else 1.0
        # If all points have one size, a load on G's diagonal adds the same to every metric. It
        # leaves the answer as it is, and prunes far more on a badly conditioned channel.
        free = np.ptp(power(points)) < 1e-6
        load = np.maximum(free * weight * system.noise_var, NOISE_FLOOR)
        linear = solve_linear(system, weight, real, distortion).observation
        guess = constellation.decide(linear * np.sqrt(constellation.energy))
        labels = np.ascontiguousarray(guess, np.int32)
        ran_out = np.zeros(labels.shape[:2], np.uint8)
        # An erased vector is all zeros, the hardest input there is. Its guess gets a perfect fit.
        blank = ~system.y.any(-1)
        if blank.any():
            fitted = apply(gram, points[labels]) + load[:, None, None] * points[labels]
            matched = np.where(blank[..., None], fitted, matched)
        gram, matched = (np.ascontiguousarray(array, complex) for array in (gram, matched))
        run = native.kernels().sphere if self.settings.backend == "native" else search_all
        run(gram, matched, load, points, self._max_nodes, labels, ran_out)
        return Equalised(points[labels], points[labels], status=ran_out | blank)
