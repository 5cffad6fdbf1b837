# SPDX-License-Identifier: GPL-3.0-or-later
"""Read an uplink's description from TOML, or from a dictionary with the same keys."""

import dataclasses
import difflib
import os
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from lcgnet.limits import check_count
from lcgnet.nr import validator
from lcgnet.nr.description import Uplink, User
from lcgnet.nr.dmrs import SUBCARRIERS, SYMBOLS, Dmrs
from lcgnet.nr.mcs import MCS_TABLES
from lcgnet.ofdm.toml_file import read_toml

UplinkSource = str | os.PathLike[str] | Mapping[str, Any] | Uplink | None

STANDARD = "nr-pusch"
FORMAT = 1
MAX_BLOCKS = 273
MAX_USERS = 64
MAX_ANTENNAS = 256

_FFT_SIZES = sorted(base << shift for base in (128, 384) for shift in range(7))
_LARGEST_FILL = 0.85  # of the default FFT
# Words that mark the key of a feature that is left out.
_LEFT_OUT = {
    "UCI on PUSCH": ("uci", "harqack", "csi", "betaoffset"),
    "transform precoding": ("transformprecod", "dftsofdm"),
    "PT-RS": ("ptrs",),
    "frequency hopping": ("hopping",),
    "the extended cyclic prefix": ("extended",),
}
_OFF = (False, "disabled", "off", "none", "neither")


def load_uplink(source: UplinkSource = None, **changes: Any) -> Uplink:
    """Read and check a description. None or "" is the default: four users on 24 resource blocks.

    `changes` replace top-level keys, as in ``load_uplink("uplink.toml", resource_blocks=51)``.
    """
    if isinstance(source, Uplink) and not changes:
        return source
    keys = uplink_keys(source) | changes
    try:
        return _build(keys)
    except ValueError as error:
        if source and isinstance(source, str | os.PathLike):
            raise ValueError(f"{source}: {error}") from None
        raise


def uplink_keys(source: UplinkSource) -> dict[str, Any]:
    """A description as a dictionary, not yet checked."""
    if isinstance(source, Uplink):
        return {"standard": STANDARD, "format": FORMAT, **dataclasses.asdict(source)}
    if isinstance(source, Mapping):
        return dict(source)
    if source is not None and not isinstance(source, str | os.PathLike):
        raise ValueError(f"an uplink is a TOML file's name or a dictionary; got {source!r:.60}")
    if not source:
        return default_keys()
    try:
        return read_toml(Path(source).expanduser())
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None


def default_keys(users: int = 4) -> dict[str, Any]:
    """Users of one layer on the same 24 resource blocks: from QPSK to 64-QAM."""
    users = check_count("the number of users without a description", users, 12)
    return {
        "subcarrier_spacing_khz": 30,
        "resource_blocks": 24,
        "cell_id": 1,
        "dmrs": {
            "config_type": 2 if users > 8 else 1,
            "length": 2 if users > 4 else 1,
            "cdm_groups_without_data": 3 if users > 8 else 2,
        },
        "users": [
            {"rnti": 100 + user, "ports": [user], "mcs": (7, 12, 14, 19)[user % 4]}
            for user in range(users)
        ],
    }


class _Table:
    """One table of the description, whose keys are the fields of `kind`."""

    def __init__(self, keys: Any, kind: type, where: str, others: Sequence[str] = ()) -> None:
        if not isinstance(keys, Mapping):
            raise ValueError(f"{where.rstrip('.')} must be a table of keys, not {keys!r:.40}")
        self._keys, self._where = keys, where
        known = [field.name for field in dataclasses.fields(kind)] + list(others)
        for key in keys:
            if key not in known:
                self._refuse(str(key), keys[key], known)

    def _refuse(self, key: str, value: Any, known: list[str]) -> None:
        plain = f"{key}{value if isinstance(value, str) else ''}".lower()
        for feature, words in _LEFT_OUT.items():
            if any(word in plain.replace("_", "").replace("-", "") for word in words):
                if isinstance(value, str | int) and value in _OFF:
                    return
                raise ValueError(f"{feature} is not supported, and {self._where}{key} asks for it")
        close = difflib.get_close_matches(key, known, 1)
        hint = f"did you mean {close[0]}?" if close else f"the keys are {', '.join(known)}"
        if self._where and key in Uplink.__dataclass_fields__:
            hint = "move it above the first line in brackets"
        raise ValueError(f"unknown key {self._where}{key}; {hint}")

    def get(self, key: str, default: Any = None) -> Any:
        if key not in self._keys and default is None:
            raise ValueError(f"the description lacks {self._where}{key}")
        return self._keys.get(key, default)

    def number(self, key: str, least: int, most: int, default: int | None = None) -> int:
        return check_count(self._where + key, self.get(key, default), most, least)

    def choice(self, key: str, options: Sequence[Any], default: Any = None) -> Any:
        value = self.get(key, default)
        if not np.isscalar(value) or value not in options:
            listed = ", ".join(map(repr, options))
            raise ValueError(f"{self._where}{key} is {value!r:.40}; use one of {listed}")
        return options[options.index(value)]


def _build(keys: dict[str, Any]) -> Uplink:
    if keys.get("standard", STANDARD) != STANDARD or "data_bins" in keys:
        raise ValueError(f'it is not a 5G NR uplink, which starts with standard = "{STANDARD}"')
    if check_count("format", keys.get("format", FORMAT), 1 << 31) != FORMAT:
        raise ValueError(f"it has format {keys['format']!r}, and this release reads {FORMAT}")
    top = _Table(keys, Uplink, "", ("standard", "format"))
    blocks = top.number("resource_blocks", 1, MAX_BLOCKS)
    cell = top.number("cell_id", 0, 1007, 0)
    first = top.number("first_symbol", 0, SYMBOLS - 1, 0)
    sizes = [size for size in _FFT_SIZES if size > SUBCARRIERS * blocks]
    usual = next(n for n in sizes if n % 3 and n * _LARGEST_FILL >= SUBCARRIERS * blocks)
    carrier = top.get("carrier_frequency_hz", 0)
    if not isinstance(carrier, Real) or not 0 <= float(carrier) <= 1e11:
        raise ValueError(f"carrier_frequency_hz must be from 0 to 1e11, not {carrier!r:.40}")
    users = top.get("users")
    if not isinstance(users, list | tuple):
        raise ValueError("users must be a list of tables: a line [[users]] before each user's keys")
    check_count("the number of users", len(users), MAX_USERS)
    uplink = Uplink(
        subcarrier_spacing_khz=top.choice("subcarrier_spacing_khz", (15, 30, 60)),
        resource_blocks=blocks,
        cell_id=cell,
        mapping_type=top.choice("mapping_type", ("A", "B"), "A"),
        first_symbol=first,
        symbols=top.number("symbols", 1, SYMBOLS, SYMBOLS - first),
        fft_size=top.choice("fft_size", sizes, usual),
        carrier_frequency_hz=float(carrier),
        common_block_offset=top.number("common_block_offset", 0, 2199, 0),
        dmrs=_dmrs(_Table(top.get("dmrs", {}), Dmrs, "dmrs."), cell),
        users=tuple(_user(user, index, blocks, cell) for index, user in enumerate(users)),
    )
    validator.check(uplink)
    return uplink


def _dmrs(table: _Table, cell: int) -> Dmrs:
    return Dmrs(
        config_type=table.number("config_type", 1, 2, 1),
        length=table.number("length", 1, 2, 1),
        additional_position=table.number("additional_position", 0, 3, 1),
        cdm_groups_without_data=table.number("cdm_groups_without_data", 1, 3, 2),
        type_a_position=table.number("type_a_position", 2, 3, 2),
        n_id=table.number("n_id", 0, 65535, cell),
        n_scid=table.number("n_scid", 0, 1, 0),
    )


def _user(keys: Any, index: int, blocks: int, cell: int) -> User:
    where = f"users[{index}]."
    table = _Table(keys, User, where)
    ports = table.get("ports")
    if not isinstance(ports, list | tuple | range | np.ndarray) or not 1 <= len(ports) <= 4:
        raise ValueError(
            f"{where}ports must list 1 to 4 DM-RS ports, one for each layer, not {ports!r:.40}"
        )
    mcs_table = table.number("mcs_table", 1, len(MCS_TABLES), 1)
    first = table.number("first_block", 0, blocks - 1, 0)
    return User(
        rnti=table.number("rnti", 0, 65535),
        ports=tuple(check_count(f"a port in {where}ports", port, 11, 0) for port in ports),
        mcs=table.number("mcs", 0, len(MCS_TABLES[mcs_table]) - 1),
        mcs_table=mcs_table,
        first_block=first,
        blocks=table.number("blocks", 1, blocks - first, blocks - first),
        n_id=table.number("n_id", 0, 1023, cell),
        overhead=table.choice("overhead", (0, 6, 12, 18), 0),
        rv=table.number("rv", 0, 3, 0),
        harq_process=table.number("harq_process", 0, 31, 0),
        retransmission=table.choice("retransmission", (False, True), False),
    )
