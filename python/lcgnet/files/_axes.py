# SPDX-License-Identifier: GPL-3.0-or-later
"""Work out what a stored array's axes mean, and put them in the library's order.

An order is written as in "rx,tx,count". Names joined by * share an axis, the last running
fastest: "rx,count*tx" is antennas × positions, with each Nt positions making one matrix.
"""

import itertools
import shlex
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from math import prod

import numpy as np

from lcgnet import limits
from lcgnet.files._parts import join_last_axis
from lcgnet.files._raw import is_complex
from lcgnet.files._variables import Source, shape_text

# The wanted axes after count, in order, each with its size if that is known.
Sizes = dict[str, int | None]

_NOUNS = {"rx": "antennas", "tx": "users"}
_POSITIONS = "rx,count*tx"


@dataclass(frozen=True)
class _Reading:
    """One way to read an array: its axes' names and sizes, once shared axes are split."""

    order: str
    names: tuple[str, ...]
    shape: tuple[int, ...]

    def size(self, name: str) -> int:
        return prod(size for axis, size in zip(self.names, self.shape, strict=True) if axis == name)

    def steps(self, wanted: Iterable[str]) -> list[int]:
        """The transposition into count, wanted axes, part."""
        counts = [axis for axis, name in enumerate(self.names) if name == "count"]
        if self.names[0] not in ("count", "part"):
            counts.reverse()  # trailing counts run as MATLAB's do, the first fastest
        return counts + [self.names.index(name) for name in (*wanted, "part") if name in self.names]


def arrange_channels(
    source: Source, axes: str | None, num_tx: int | None, num_rx: int | None
) -> np.ndarray:
    """Return the channels as (count, Nr, Nt), a view where possible."""
    sizes = {"rx": num_rx, "tx": num_tx}
    if num_tx and _holds_positions(source.array, axes, num_tx, num_rx):
        axes, positions = _POSITIONS, source.array.shape[1]
        if spare := positions % num_tx:
            warnings.warn(
                f"{source.label}: the last {spare} of its {positions} positions do not fill a "
                f"matrix of {num_tx} users, and are left out",
                stacklevel=3,
            )
            source = replace(source, array=source.array[:, :-spare])
    channels = _arrange(source, axes, sizes)
    if axes is None and not is_complex(channels):
        warnings.warn(
            f"{source.label} is read as real channels; if an axis holds real and imaginary "
            f"parts, name it `part` with {source.axes_option}",
            stacklevel=3,
        )
    return channels


def arrange_vectors(source: Source, name: str, axes: str | None, size: int | None) -> np.ndarray:
    """Return the vectors as (count, size), a view where possible. `name` is their own axis."""
    if size is None and axes is None:
        lengths = sorted(length for length in source.array.shape if length > 1)
        if len(lengths) < 2:
            size = 1
        elif len(lengths) == 2 and is_complex(source.array):
            size = lengths[0]
    return _arrange(source, axes, {name: size})


def _holds_positions(array: np.ndarray, axes: str | None, num_tx: int, num_rx: int | None) -> bool:
    """Whether this is antennas × positions: too wide for one matrix, and not one transposed."""
    if array.ndim != 2 or not num_tx <= array.shape[0] < array.shape[1]:
        return False
    if axes is not None or not is_complex(array):
        return axes == _POSITIONS
    rows, columns = array.shape
    if num_rx is None:
        return rows != num_tx
    return rows == num_rx and columns != num_rx * num_tx  # which may be a matrix in each row


def _arrange(source: Source, axes: str | None, sizes: Sizes) -> np.ndarray:
    reading = _infer(source, sizes) if axes is None else _follow(source, axes, sizes)
    array = source.array.reshape(reading.shape).transpose(reading.steps(sizes))
    if "part" in reading.names:
        array = join_last_axis(array)
    return array.reshape(-1, *(reading.size(name) for name in sizes))


def _follow(source: Source, axes: str, sizes: Sizes) -> _Reading:
    order = axes.lower().replace(" ", "")
    try:
        return _read_as(source.array, order, sizes)
    except ValueError as error:
        raise ValueError(
            f"{source.axes_option} {shlex.quote(axes)} does not fit {_describe(source)}: {error}"
        ) from None


def _read_as(array: np.ndarray, order: str, sizes: Sizes) -> _Reading:
    groups = [group.split("*") for group in order.split(",")]
    names = tuple(name for group in groups for name in group)
    known = {**sizes, "part": 2, "count": None}
    for name in names:
        if name not in known:
            raise ValueError(f"{name!r} is not one of {', '.join(known)}")
        if name != "count" and names.count(name) > 1:
            raise ValueError(f"it names {name} twice")
    if len(groups) != array.ndim:
        raise ValueError(f"it names {len(groups)} axes, and the array has {array.ndim}")
    if "part" in names and is_complex(array):
        raise ValueError("the array is already complex")

    shape = []
    for group, length in zip(groups, array.shape, strict=True):
        unknown = [name for name in group if known[name] is None]
        if len(unknown) > 1:
            needed = " and ".join(f"--{name}" for name in unknown if name != "count")
            raise ValueError(f"splitting {'*'.join(group)} needs {needed or 'a single count'}")
        given = prod(known[name] or 1 for name in group)
        if length % given or (not unknown and length != given):
            expected = f"a multiple of {given}" if unknown else given
            raise ValueError(f"{'*'.join(group)} has length {length}; expected {expected}")
        shape += [known[name] or length // given for name in group]
    reading = _Reading(order, names, tuple(shape))

    for name, size in sizes.items():
        if name not in names and size != 1:
            raise ValueError(f"it leaves out {name}, which needs --{name} 1")
    if "rx" in sizes:
        limits.check_sizes(reading.size("tx"), reading.size("rx"))
    return reading


def _infer(source: Source, sizes: Sizes) -> _Reading:
    """Take the customary order if it alone fits. Any other has to be asked for."""
    array = source.array
    customary = _fitting(array, _customary_orders(source, sizes), sizes)
    if array.ndim > 3:
        # So many real axes, one of length 2, are far likelier to be parts than real channels.
        customary = [reading for reading in customary if "part" in reading.names] or customary
    if len(customary) == 1:
        return customary[0]

    choices = customary or _fitting(
        array, _with_parts(array, sizes, partial(_all_orders, sizes)), sizes
    )
    if len(choices) == 1 and all(sizes.values()) and _is_safe(choices[0], sizes):
        return choices[0]
    given = " and ".join(f"{size} {_NOUNS[name]}" for name, size in sizes.items() if size)
    problem = f"cannot tell the axes of {_describe(source)}" + (f", for {given}" if given else "")
    choices.sort(key=lambda reading: not _is_safe(reading, sizes))
    advice = [
        f"{source.axes_option} {shlex.quote(reading.order)} for {_outcome(reading, sizes)}"
        for reading in choices[:6]
    ]
    unknown = " and ".join(f"--{name}" for name, size in sizes.items() if size is None)
    if unknown and array.ndim <= len(sizes):
        advice.append(f"{unknown} to split an axis that runs over several things")
    if not advice:
        expected = ",".join(["count", *sizes])
        advice = [
            f"the sizes that the file has, or {source.axes_option} if its order is not {expected}"
        ]
        if "tx" in sizes and "rx" in sizes:
            advice[0] += "; there cannot be more users than antennas"
    keyword = f'. In Python or a block, write axes="{choices[0].order}"' if choices else ""
    raise ValueError(f"{problem}. Use {'; or '.join(advice)}{keyword}")


def _is_safe(reading: _Reading, sizes: Sizes) -> bool:
    """Whether an unusual order can be taken when nothing else fits the given sizes."""
    # A transposed matrix may or may not be conjugated too, and a split may hide wrong sizes.
    wanted = [name for name in reading.names if name in sizes]
    return wanted == list(sizes) and "*" not in reading.order


def _customary_orders(source: Source, sizes: Sizes) -> list[str]:
    array, wanted = source.array, list(sizes)

    def orders(ndim: int) -> list[str]:
        counts = ["count"] * (ndim - len(wanted))
        if ndim == 1:
            # A raw stream of matrices or vectors, each row-major as GNU Radio's blocks take them.
            return ["*".join(["count", *wanted])]
        leading, trailing = ",".join(counts + wanted), ",".join(wanted + counts)
        # MAT files come both from MATLAB and from numpy.
        return [trailing, leading] if source.matlab else [leading]

    found = _with_parts(array, sizes, orders)
    if array.ndim == 2 and 1 in array.shape and len(wanted) == 1:
        # A stream saved as one row or one column.
        stream = f"count*{wanted[0]}"
        found.append(f"count,{stream}" if array.shape[0] == 1 else f"{stream},count")
    return found


def _all_orders(sizes: Sizes, ndim: int) -> list[str]:
    """Every order of the wanted axes among `ndim`, sharing axes if there are too few for count."""
    wanted = list(sizes)
    orders = []
    if len(wanted) <= ndim <= 6:
        names = wanted + ["count"] * (ndim - len(wanted))
        orders += sorted({",".join(order) for order in itertools.permutations(names)})
    if ndim == 2 and len(wanted) == 2:
        orders += [_POSITIONS, "count*tx,rx", "count*rx,tx", "count,rx*tx", "count,tx*rx"]
    return orders


def _with_parts(
    array: np.ndarray, sizes: Sizes, orders_for: Callable[[int], list[str]]
) -> list[str]:
    """The orders for this array, and for a real one also those with real and imaginary parts."""
    orders = orders_for(array.ndim)
    if is_complex(array) or array.ndim < 2:
        return orders
    # Within the last axis, the parts may alternate or fill a half each.
    for order in list(orders):
        *others, last = order.split(",")
        if array.ndim == 2 and sizes.get(last):
            orders += [",".join([*others, shared]) for shared in (f"{last}*part", f"part*{last}")]
    for axis in range(array.ndim):
        for order in orders_for(array.ndim - 1) if array.shape[axis] == 2 else ():
            groups = order.split(",")
            orders.append(",".join([*groups[:axis], "part", *groups[axis:]]))
    return orders


def _fitting(array: np.ndarray, orders: Iterable[str], sizes: Sizes) -> list[_Reading]:
    """The orders that fit, less those that differ from an earlier one only in axes of length 1."""
    readings: dict[tuple, _Reading] = {}
    for order in orders:
        try:
            reading = _read_as(array, order, sizes)
        except ValueError:
            continue
        named = zip(reading.names, reading.shape, strict=True)
        readings.setdefault(tuple(axis for axis in named if axis[1] > 1), reading)
    return list(readings.values())


def _describe(source: Source) -> str:
    kind = "complex" if is_complex(source.array) else "real"
    return f"{source.label} ({shape_text(source.array.shape)}, {kind})"


def _outcome(reading: _Reading, sizes: Sizes) -> str:
    each = " × ".join(f"{reading.size(name)} {_NOUNS[name]}" for name in sizes)
    return f"{reading.size('count')} of {each}"
