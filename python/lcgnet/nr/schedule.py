# SPDX-License-Identifier: GPL-3.0-or-later
"""`Schedule`: the allocation of each slot of a stream, as changes to a description."""

import threading
from collections import deque
from collections.abc import Mapping
from typing import Any

from lcgnet.limits import check_count
from lcgnet.nr.description import Uplink, User
from lcgnet.nr.description_file import UplinkSource, load_uplink, uplink_keys

_FIXED = ("subcarrier_spacing_khz", "fft_size", "carrier_frequency_hz")
_MOST_WAITING = 4096


class Schedule:
    """Changes take effect in the order given, and last. Any thread may make one."""

    def __init__(self, uplink: UplinkSource) -> None:
        self.current = load_uplink(uplink)
        self._keys = uplink_keys(uplink) | {"fft_size": self.current.fft_size}
        self._waiting: deque[tuple[int, int | None, Uplink, dict[str, Any]]] = deque()
        self._lock = threading.Lock()
        self.applied: list[dict[str, Any]] = []
        """The changes that the last call of `at` put into effect."""

    def change(self, changes: Mapping[str, Any], check: Any = None) -> None:
        """Raises ValueError, and changes nothing, if the result is no valid uplink.

        Args:
            changes: the description's keys. A user's key, such as `mcs`, is for the user numbered
                `user`, or else for all. The change waits for the first slot that starts at
                `sample` or later, and that has the number `slot`, where those are given.
            check: is called with the new uplink, and may refuse it likewise.
        """
        if not isinstance(changes, Mapping):
            raise ValueError(f"an allocation is a dictionary of keys, not {changes!r:.60}")
        given = dict(changes)
        sample = check_count("sample", given.pop("sample", 0), 1 << 62, 0)
        slot = given.pop("slot", None)
        if slot is not None:
            slot = check_count("slot", slot, self.current.slots_per_frame - 1, 0)
        with self._lock:
            keys = _merged(self._keys, given)
            uplink = load_uplink(keys)
            for key in _FIXED:
                if getattr(uplink, key) != getattr(self.current, key):
                    raise ValueError(f"{key} cannot change while a stream runs")
            if check:
                check(uplink)
            check_count("the number of waiting changes", len(self._waiting) + 1, _MOST_WAITING)
            self._keys = keys
            self._waiting.append((sample, slot, uplink, given))

    def at(self, sample: int, slot: int) -> Uplink:
        """The allocation of the slot that starts here. Ask for slots in order."""
        # A receiver's idea of a slot's start differs a little from its transmitter's.
        sample += self.current.fft_size
        with self._lock:
            self.applied = []
            while self._waiting:
                earliest, number, uplink, changes = self._waiting[0]
                if earliest > sample or number not in (None, slot):
                    break
                self.current = uplink
                self.applied.append(changes)
                self._waiting.popleft()
        return self.current

    @property
    def is_waiting(self) -> bool:
        return bool(self._waiting)


def _merged(keys: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    own = {key: value for key, value in changes.items() if key in User.__dataclass_fields__}
    merged = keys | {key: changes[key] for key in changes if key not in own and key != "user"}
    if isinstance(changes.get("dmrs"), Mapping):
        merged["dmrs"] = {**keys.get("dmrs", {}), **changes["dmrs"]}
    if own:
        count = len(load_uplink(merged).users if "users" in changes else merged["users"])
        chosen = changes.get("user")
        if chosen is not None:
            check_count("user", chosen, count - 1, 0)
        merged["users"] = [
            {**user, **own} if chosen in (None, index) else user
            for index, user in enumerate(merged["users"])
        ]
    return merged
