# SPDX-License-Identifier: GPL-3.0-or-later
"""The largest sizes that the module accepts. Each is checked before anything is allocated."""

from numbers import Integral

MAX_USERS = 512
MAX_ANTENNAS = 4096
MAX_LAYERS = 512
MAX_POINTS = 4096
MAX_THREADS = 256
MAX_MODEL_BYTES = 256 << 20


def check_count(name: str, value: object, most: int, least: int = 1) -> int:
    """Return `value` as an int, or raise an error that names it and its range."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    count = int(value)
    if count < least:
        raise ValueError(f"{name} must be at least {least}, not {count}")
    if count > most:
        raise ValueError(f"{name} is {count}, over the limit of {most}")
    return count


def check_sizes(num_tx: int, num_rx: int) -> None:
    """Refuse a system that is empty, too large, or has more users than antennas."""
    check_count("the number of users", num_tx, MAX_USERS)
    check_count("the number of antennas", num_rx, MAX_ANTENNAS)
    if num_tx > num_rx:
        raise ValueError(
            f"more users ({num_tx}) than antennas ({num_rx}): detection needs an antenna for each "
            "user. Check that the sizes are not swapped, or H transposed: it is (antennas, users)"
        )
