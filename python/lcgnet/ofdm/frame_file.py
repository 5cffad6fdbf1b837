# SPDX-License-Identifier: GPL-3.0-or-later
"""Read a frame description from TOML."""

from __future__ import annotations

import difflib
import os
import re
from collections.abc import Mapping
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcgnet import limits
from lcgnet.constellations import Constellation, as_constellation
from lcgnet.ofdm.coding import layout_of, payload_vectors
from lcgnet.ofdm.frame import Frame
from lcgnet.ofdm.sequence import register_bits
from lcgnet.ofdm.toml_file import read_toml

FrameSource = str | os.PathLike[str] | Mapping[str, Any] | Frame | None

FORMAT = 2
"""Format 2 added the code, and lists for `prefix` and `constellation`. Format 1 is a part of it."""
MAX_FFT_SIZE = 1 << 15
MAX_FRAME_VALUES = 1 << 25  # samples × users, or samples × antennas

_DEFAULT = Path(__file__).with_name("default.toml")
_REQUIRED = ("users", "fft_size", "prefix", "data_symbols", "constellation", "data_bins")
_OPTIONAL = ("format", "pilot_bins", "pilots", "pilot_polarity", "preamble", "code", "code_rate")
_PREAMBLE = ("orthogonal", "users_per_slot", "prefix", "repeats", "gap", "values", "amplitude")


def load_frame(source: FrameSource = None, **changes: Any) -> Frame:
    """Read a TOML file, or a dictionary with the same keys. None or "" is the default frame.

    `changes` replace top-level keys, as in ``load_frame(users=4, constellation="qpsk")``.
    """
    if isinstance(source, Frame):
        if changes:
            raise ValueError("a Frame cannot be changed; load its file again with the changes")
        return source
    if isinstance(source, Mapping):
        return _build({**source, **changes})
    if source is not None and not isinstance(source, str | os.PathLike):
        raise ValueError(f"a frame is a TOML file's name, or a Frame; got {source!r:.60}")
    path = Path(source or _DEFAULT).expanduser()
    try:
        return _build(read_toml(path) | changes)
    except ValueError as error:
        raise ValueError(f"{source or 'the default frame'}: {error}") from None


def _build(keys: dict[str, Any]) -> Frame:
    if keys.get("format", FORMAT) not in range(1, FORMAT + 1):
        raise ValueError(f"it has format {keys['format']!r}, and this release reads 1 to {FORMAT}")
    _check_keys(keys, _REQUIRED + _OPTIONAL, "")
    if missing := [key for key in _REQUIRED if key not in keys]:
        raise ValueError(f"it lacks {', '.join(missing)}")
    users = limits.check_count("users", keys["users"], limits.MAX_USERS)
    size = limits.check_count("fft_size", keys["fft_size"], MAX_FFT_SIZE, 8)
    prefixes = _prefixes(keys["prefix"], size)
    most = MAX_FRAME_VALUES // (users * (size + max(prefixes)))
    symbols = limits.check_count("data_symbols", keys["data_symbols"], most)
    prefixes = prefixes[:symbols]
    prefix = min(prefixes)
    constellations = _constellations(keys["constellation"], users)
    energies = np.array([each.energy for each in constellations])
    is_mixed = any(not np.array_equal(c.points, constellations[0].points) for c in constellations)
    data_bins = np.sort(_bins("data_bins", keys["data_bins"], size))
    pilot_bins = _bins("pilot_bins", keys.get("pilot_bins", []), size)
    if not len(data_bins):
        raise ValueError("data_bins is empty")
    if len(both := np.intersect1d(data_bins, pilot_bins)):
        raise ValueError(f"bin {both[0]} is in both data_bins and pilot_bins")

    preamble = keys.get("preamble", {})
    if not isinstance(preamble, Mapping):
        raise ValueError("preamble must be a table: a line [preamble], and its keys below")
    _check_keys(preamble, _PREAMBLE, "preamble.")
    sharing = _users_per_slot(preamble, users)
    bins = np.concatenate([data_bins, pilot_bins])
    frame = Frame(
        fft_size=size,
        prefix=prefix,
        data_symbols=symbols,
        constellation=max(constellations, key=lambda each: each.bits_per_symbol),
        data_bins=data_bins,
        pilot_bins=pilot_bins,
        pilots=_pilots(keys, symbols, len(pilot_bins), users),
        training=_training(preamble, size, bins, users, sharing, energies),
        slots=np.arange(users) // sharing,
        preamble_prefix=limits.check_count(
            "preamble.prefix", preamble.get("prefix", prefix), MAX_FFT_SIZE, 0
        ),
        repeats=limits.check_count("preamble.repeats", preamble.get("repeats", 2), 64),
        preamble_gap=limits.check_count("preamble.gap", preamble.get("gap", 0), 1 << 20, 0),
        prefix_pattern=prefixes if max(prefixes) > prefix else (),
        mixed=constellations if is_mixed else (),
        payload_vectors=payload_vectors(
            keys.get("code"), keys.get("code_rate"), symbols * len(data_bins)
        ),
    )
    if frame.length * users > 2 * MAX_FRAME_VALUES:
        raise ValueError(f"a preamble of {frame.preamble_length:,} samples is too long")
    if frame.payload_vectors:
        try:
            layout_of(frame)
        except ValueError as error:
            raise ValueError(f"the code does not fit this frame: {error}") from None
    return frame


def _check_keys(table: Mapping[str, Any], known: tuple[str, ...], where: str) -> None:
    for key in table:
        if key not in known:
            close = difflib.get_close_matches(str(key), known, 1)
            hint = f"did you mean {close[0]}?" if close else f"the keys are {', '.join(known)}"
            if where and key in _REQUIRED + _OPTIONAL:
                hint = "move it above the line [preamble]"
            raise ValueError(f"unknown key {where}{key}; {hint}")


def _prefixes(entries: Any, size: int) -> tuple[int, ...]:
    entries = entries if isinstance(entries, list | tuple | np.ndarray) else [entries]
    if not len(entries):
        raise ValueError("prefix is empty: give a number of samples, or a list such as [20, 16]")
    return tuple(limits.check_count("prefix", entry, size, 0) for entry in entries)


def _constellations(given: Any, users: int) -> tuple[Constellation, ...]:
    """Each user's, from a name or a list of points, or from a list of those."""

    def is_point(entry: Any) -> bool:
        is_name = isinstance(entry, str) and re.search("[a-df-hk-z]", entry.lower())
        return isinstance(entry, str | Number) and not is_name

    def one(entry: Any) -> Constellation:
        is_list = isinstance(entry, list | tuple)
        return as_constellation(_numbers("constellation", entry) if is_list else entry)

    if not isinstance(given, list | tuple) or not given or any(map(is_point, given)):
        return (one(given),) * users
    if len(given) != users:
        raise ValueError(
            f"constellation lists {len(given)} constellations for {users} users: "
            "give one for each user, or a single name"
        )
    return tuple(map(one, given))


def _bins(name: str, entries: Any, size: int) -> NDArray[np.intp]:
    """Whole numbers and ranges such as "-26..-1", as FFT bins in the order given."""
    bins: list[int] = []
    for entry in entries if isinstance(entries, list | tuple | range | np.ndarray) else [entries]:
        match = re.fullmatch(r"\s*([-+]?\d+)\s*(?:\.\.\s*([-+]?\d+)\s*)?", str(entry))
        if not match:
            raise ValueError(f'{name} takes whole numbers and ranges like "1..6", not {entry!r}')
        first, last = int(match[1]), int(match[2] or match[1])
        if not -(size // 2) <= first <= last < size:
            raise ValueError(
                f"{name} has {entry!r}, but bins ascend from 0 (the carrier) to {size - 1}, "
                f"or from {-(size // 2)} to {(size - 1) // 2}"
            )
        bins += [index % size for index in range(first, last + 1)]
    values, counts = np.unique(bins, return_counts=True)
    if np.any(counts > 1):
        raise ValueError(f"{name} has bin {values[counts > 1][0]} twice")
    return np.array(bins, np.intp)


def _numbers(name: str, entries: Any) -> NDArray[np.complex128]:
    """A list, or a list of lists, of numbers and of texts such as "1-1j"."""

    def convert(entry: Any) -> Any:
        if isinstance(entry, list | tuple | np.ndarray):
            return [convert(inner) for inner in entry]
        try:
            number = complex(re.sub("i$", "j", str(entry).replace(" ", "").replace("+-", "-")))
        except ValueError:
            number = complex("nan")
        if not abs(number) < 1e9:
            raise ValueError(f'{name} takes numbers, or complex ones like "1-1j", not {entry!r}')
        return number

    converted = convert(entries)
    try:
        return np.array(converted, complex)
    except ValueError:
        raise ValueError(f"the lists in {name} differ in length") from None


def _for_each_user(name: str, entries: Any, count: int, what: str, users: int) -> NDArray:
    values = _numbers(name, entries)
    if values.shape not in ((count,), (users, count)):
        raise ValueError(
            f"{name} needs {count} values, {what}, or such a list for each of the {users} users; "
            f"it has {' × '.join(map(str, values.shape)) or 'a single value'}"
        )
    return np.broadcast_to(values, (users, count)).T.copy()


def _pilots(keys: Mapping[str, Any], symbols: int, count: int, users: int) -> NDArray:
    values = _for_each_user("pilots", keys.get("pilots", []), count, "one a pilot bin", users)
    polarity = _numbers("pilot_polarity", keys.get("pilot_polarity", [1]))
    if polarity.ndim != 1 or not polarity.any():
        raise ValueError("pilot_polarity must be one list of factors, such as [1, 1, -1]")
    return np.resize(polarity, symbols)[:, None, None] * values


def _users_per_slot(preamble: Mapping[str, Any], users: int) -> int:
    kind = preamble.get("orthogonal", "time")
    if kind not in ("time", "frequency"):
        raise ValueError(f'preamble.orthogonal is "time" or "frequency", not {kind!r}')
    if kind == "time" and preamble.get("users_per_slot", 1) != 1:
        raise ValueError('preamble.users_per_slot needs orthogonal = "frequency"')
    sharing = preamble.get("users_per_slot", 1 if kind == "time" else users)
    return min(users, limits.check_count("preamble.users_per_slot", sharing, limits.MAX_USERS))


def _training(
    preamble: Mapping[str, Any], size: int, bins: NDArray, users: int, sharing: int, energy: NDArray
) -> NDArray[np.complex128]:
    signed = (np.arange(size) + size // 2) % size - size // 2
    comb = signed[:, None] % sharing == np.arange(users) % sharing
    if "values" in preamble:
        given = preamble["values"]
        training = _for_each_user("preamble.values", given, size, "from bin 0 up", users)
        if np.ndim(given) == 1:
            training *= comb
    else:
        training = np.zeros((size, users), complex)
        training[bins] = (1.0 - 2 * register_bits(size * users)).reshape(users, size).T[bins]
        training *= comb * np.sqrt(energy * sharing)
    amplitude = _numbers("preamble.amplitude", preamble.get("amplitude", 1))
    if amplitude.ndim or amplitude == 0:
        raise ValueError("preamble.amplitude must be one number, other than 0")
    for user, count in enumerate(np.count_nonzero(training, axis=0)):
        if count < 4:
            raise ValueError(
                f"user {user} trains on {count} bins, and needs at least 4; "
                "lower preamble.users_per_slot, or check preamble.values"
            )
    for first in range(0, users, sharing):
        clashes = np.flatnonzero(np.count_nonzero(training[:, first : first + sharing], axis=1) > 1)
        if len(clashes):
            raise ValueError(
                f"preamble.values is not orthogonal: two users of slot {first // sharing} "
                f"train on bin {clashes[0]}"
            )
    return training * amplitude
