# SPDX-License-Identifier: GPL-3.0-or-later
"""The real-valued problem that LcgNet-X and expectation propagation solve.

Symbols are in grid units, with levels ±1, ±3, … on each axis, and H has unit columns. So the
unknown is x = w·s, where w is each user's amplitude, and without noise C x = b.

Arrays have the axes (channel, vector, part, user), and length 1 where they do not vary. The parts
are the real and the imaginary one; a real constellation has only the first.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcgnet._constants.detect import LEAST_NOISE
from lcgnet.constellations import Constellation, Grid
from lcgnet.demapper import Equalised
from lcgnet.mixed_constellation import Constellations
from lcgnet.system import ENERGY_ROUNDING, NOISE_FLOOR, System, power, real_matrix

Array = Any
"""A numpy array or a torch tensor. A function that takes either is given its module as `xp`."""


@dataclass(frozen=True, eq=False)
class GridProblem:
    matrix: Array
    """C in real form, (B, parts × users, parts × users), with a unit diagonal."""
    target: Array
    """b"""
    energy: Array
    """‖y‖²"""
    noise: Array
    """The noise variance of one real sample."""
    amplitude: Array
    """w"""
    overlap: Array
    """The sum of |C|² off the diagonal, in each user's row..."""
    peak: Array
    """...and its largest term."""
    top: Array
    """The highest level."""
    distortion: Array
    """The variance that a transmitter adds to each level."""
    samples: Array
    """Real samples in y."""

    def __getitem__(self, channels: Any) -> "GridProblem":
        return type(self)(*(array[channels] for array in vars(self).values()))

    @property
    def users(self) -> int:
        return int(self.target.shape[3])

    @property
    def unknowns(self) -> int:
        return int(self.target.shape[2]) * self.users

    @property
    def level_energy(self) -> Array:
        return self.top * (self.top + 2) / 3

    @property
    def rounding(self) -> Array:
        """What single precision may add to the misfit of each sample."""
        return ENERGY_ROUNDING * self.energy / self.samples + NOISE_FLOOR

    def multiply(self, x: Array) -> Array:
        """C x"""
        return (x.reshape(*x.shape[:2], self.unknowns) @ self.matrix).reshape(x.shape)

    def nearest(self, xp: Any, z: Array) -> Array:
        return nearest_level(xp, z, self.top)

    def boundary(self, xp: Any, z: Array) -> Array:
        """The nearest point midway between two levels."""
        return xp.clip(2 * xp.floor(z / 2 + 0.5), 1 - self.top, self.top - 1)

    def fit(self, levels: Array) -> tuple[Array, Array]:
        """The residual b − C x and the misfit ‖y − H x‖² that these levels leave."""
        x = self.amplitude * levels
        residual = self.target - self.multiply(x)
        return residual, self.energy - total(x * (self.target + residual))

    def with_dropped(self, antennas: int) -> "GridProblem":
        """As if y had so many more antennas, which hold noise of just its mean energy."""
        energy = self.energy + 2 * antennas * self.noise
        return replace(self, energy=energy, samples=self.samples + 2 * antennas)

    def expected_misfit(self) -> Array:
        """The mean misfit of the levels that were sent."""
        distortion = total(self.distortion * self.amplitude**2) * (self.unknowns / self.users)
        return self.samples * (self.noise + self.rounding) + distortion


def nearest_level(xp: Any, z: Array, top: Array) -> Array:
    return xp.clip(2 * xp.floor(z / 2) + 1, -top, top)


def total(values: Array) -> Array:
    """The sum over a vector's parts and users."""
    return values.sum((2, 3), keepdims=True)


def require_grid(algorithm: str, constellation: Constellation) -> Grid:
    if constellation.grid is None:
        raise ValueError(
            f"{algorithm} needs a square QAM or real PAM constellation, and the "
            f"{constellation.name} one is neither; use lcgnet-v or lmmse, which take any points"
        )
    return constellation.grid


def grid_levels(algorithm: str, constellations: Constellations) -> NDArray[np.intp]:
    """The levels on an axis: (1, 1) for all users, or (1, users)."""
    users = getattr(constellations, "users", [constellations])
    return np.array([[len(require_grid(algorithm, user).levels) for user in users]])


def make_problem(system: System, levels: Any, real: bool, distortion: Any) -> GridProblem:
    """`levels` on each axis, and the unit-energy `distortion`, are numbers or one a channel.

    `levels` may also be (1, users).
    """
    count, users, parts = len(system.h), system.num_tx, 1 if real else 2

    def for_channels(values: Any) -> NDArray[np.float64]:
        return np.broadcast_to(values, count).astype(float).reshape(count, 1, 1, 1)

    matrix, scale = system.equilibrated(np.full(count, NOISE_FLOOR))
    target = scale[:, None] * system.matched
    cross = power((matrix.real if real else matrix) - np.eye(users))[:, None, None]
    top = for_channels(-1) + (levels if np.ndim(levels) == 2 else for_channels(levels))
    level_energy = top * (top + 2) / 3
    return GridProblem(
        matrix=np.ascontiguousarray(matrix.real) if real else real_matrix(matrix),
        target=np.stack([target.real, target.imag][:parts], 2),
        energy=power(system.y).sum(-1)[..., None, None],
        noise=for_channels(np.maximum(system.noise_var, LEAST_NOISE) / 2),
        amplitude=1 / (scale[:, None, None] * np.sqrt(parts * level_energy)),
        overlap=cross.sum(-1),
        peak=cross.max(-1),
        top=top,
        distortion=for_channels(distortion) * level_energy,
        samples=for_channels(2 * system.num_rx),
    )


def to_equalised(problem: GridProblem, z: NDArray, variance: NDArray) -> Equalised:
    """From levels seen in Gaussian noise. Estimates shrink with the noise, as LMMSE's do."""
    parts, level_energy = z.shape[2], problem.level_energy[:, :, 0]
    observation = z[:, :, 0] + 1j * (z[:, :, 1] if parts == 2 else 0)
    observation /= np.sqrt(parts * level_energy)
    share = variance.mean(2) / level_energy
    status = np.zeros(z.shape[:2], np.uint8)
    return Equalised(observation / (1 + share), observation, share * (2 / parts), status)
