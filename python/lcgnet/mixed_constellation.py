# SPDX-License-Identifier: GPL-3.0-or-later
"""A constellation for each user."""

from collections.abc import Iterable, Iterator
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lcgnet.constellations import Constellation, as_constellation


class MixedConstellation:
    """A vector's bits are user 0's, then user 1's, and so on. Users are an array's last axis."""

    energy = 1.0
    """Detectors work at unit energy, and take each user's `scales` as part of its channel."""

    def __init__(self, users: Iterable[Any]) -> None:
        self.users = tuple(map(as_constellation, users))
        self.name = ",".join(user.name for user in self.users)
        self.is_real = all(user.is_real for user in self.users)
        self.scales = np.sqrt([user.energy for user in self.users])
        self.bits_per_vector = sum(user.bits_per_symbol for user in self.users)

    def __repr__(self) -> str:
        return f"MixedConstellation({self.name})"

    def modulate(self, bits: ArrayLike) -> NDArray[np.complex64]:
        """Map bits (..., `bits_per_vector`) to points (..., users)."""
        bits = np.atleast_1d(bits)
        if bits.shape[-1] != self.bits_per_vector:
            raise ValueError(f"{self.name} takes {self.bits_per_vector} bits, not {bits.shape[-1]}")
        return np.concatenate([c.modulate(bits[..., own]) for c, _, own in runs(self)], -1)

    def decide(self, values: ArrayLike) -> NDArray[np.intp]:
        """The label of the point nearest to each value."""
        values = np.asarray(values)
        return np.concatenate([c.decide(values[..., own]) for c, own, _ in runs(self)], -1)

    def bits(self, labels: ArrayLike) -> NDArray[np.uint8]:
        """Unpack labels (..., users) to bits (..., `bits_per_vector`)."""
        labels = np.asarray(labels)
        return np.concatenate([c.bits(labels[..., own]) for c, own, _ in runs(self)], -1)


Constellations = Constellation | MixedConstellation
"""One for all users, or one for each."""


def as_constellations(spec: Any) -> Constellations:
    """Take what `as_constellation` takes, a list of those, or names with commas between them."""
    if isinstance(spec, MixedConstellation):
        return spec
    if isinstance(spec, str) and "," in spec:
        return MixedConstellation(spec.split(","))
    if isinstance(spec, list | tuple) and spec and not any(isinstance(s, Number) for s in spec):
        return MixedConstellation(spec)
    return as_constellation(spec)


def each_user(constellations: Constellations, num_tx: int) -> tuple[Constellation, ...]:
    if isinstance(constellations, Constellation):
        return (constellations,) * num_tx
    if len(constellations.users) != num_tx:
        raise ValueError(
            f"there are {len(constellations.users)} constellations ({constellations.name:.60}) "
            f"but {num_tx} users: give one for each user, or one name for all"
        )
    return constellations.users


def bits_per_vector(constellations: Constellations, num_tx: int) -> int:
    return sum(user.bits_per_symbol for user in each_user(constellations, num_tx))


def runs(constellations: Constellations) -> Iterator[tuple[Constellation, slice, slice]]:
    """Each run of users that have the same constellation: it, those users, and their bits."""
    if isinstance(constellations, Constellation):
        yield constellations, slice(None), slice(None)
        return
    users, first, bit = constellations.users, 0, 0
    for end, user in enumerate(users, 1):
        if end == len(users) or users[end] is not user:
            bits = (end - first) * user.bits_per_symbol
            yield user, slice(first, end), slice(bit, bit + bits)
            first, bit = end, bit + bits


def common(constellations: Constellations) -> Constellation | None:
    """The constellation that all users have, if they have the same."""
    if isinstance(constellations, Constellation):
        return constellations
    first, *others = constellations.users
    return first if all(np.array_equal(first.points, c.points) for c in others) else None
