# SPDX-License-Identifier: GPL-3.0-or-later
"""`SlotLog`: the decoded slots of a recording, to save and to draw."""

import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lcgnet.atomic import atomic_write
from lcgnet.extras import require
from lcgnet.nr.description import Uplink
from lcgnet.nr.modulation import constellation
from lcgnet.nr.stream import Slot
from lcgnet.plotting import plot_format

MEASURES = ("snr_db", "frequency_offsets_hz", "timing_offsets_us")
_DRAWN = 4000  # symbols of each user


class SlotLog:
    """For slots that all have the same allocation."""

    def __init__(self, uplink: Uplink, keep_payloads: bool = True) -> None:
        self.uplink, self._keeps_payloads = uplink, keep_payloads
        self._rows: dict[str, list] = {name: [] for name in ("start", "slot", "crc_ok", *MEASURES)}
        self._packed: list[NDArray] = []
        self._symbols = [np.empty(0, np.complex64) for _ in uplink.users]

    def __len__(self) -> int:
        return len(self._rows["start"])

    def add(self, slots: Iterable[Slot]) -> None:
        for slot in slots:
            result = slot.result
            self._rows["start"].append(slot.start)
            self._rows["slot"].append(slot.number)
            for name in ("crc_ok", *MEASURES):
                self._rows[name].append(getattr(result, name)[0])
            if self._keeps_payloads:
                bits = np.zeros((len(result.payloads), max(self.uplink.payload_bits)), np.uint8)
                for user in np.flatnonzero(result.crc_ok[0]):
                    bits[user, : self.uplink.payload_bits[user]] = result.payloads[user][0]
                self._packed.append(np.packbits(bits, 1))
            for user, symbols in enumerate(result.symbols or ()):
                if (room := _DRAWN - len(self._symbols[user])) > 0:
                    self._symbols[user] = np.append(self._symbols[user], symbols[0, :room])

    def table(self) -> dict[str, NDArray]:
        """A row for each slot. All but `start` and `slot` have a column for each user."""
        return {name: np.array(rows) for name, rows in self._rows.items()}

    def arrays(self) -> dict[str, NDArray]:
        """`table`, with `payloads` (slots, users, bits). They are zeros where the CRC failed, and
        past the user's `payload_bits`."""
        payloads = np.unpackbits(np.array(self._packed), 2)
        return self.table() | {
            "payloads": payloads,
            "payload_bits": np.array(self.uplink.payload_bits),
        }

    def plot(self, path: Path) -> None:
        """Draw each user's first symbols, over the constellation's points."""
        users, passed = self.uplink.users, self.table()["crc_ok"].sum(0)
        columns = min(len(users), max(4, math.ceil(len(users) ** 0.5)))
        rows = math.ceil(len(users) / columns)
        figure = require("matplotlib.figure").Figure(
            (3.2 * columns, 3.4 * rows), layout="constrained"
        )
        for index, (user, symbols) in enumerate(zip(users, self._symbols, strict=True)):
            axes = figure.add_subplot(
                rows, columns, index + 1, aspect="equal", xlim=(-1.6, 1.6), ylim=(-1.6, 1.6)
            )
            points = constellation(user.bits_per_symbol).points
            axes.plot(symbols.real, symbols.imag, ".", markersize=2, alpha=0.5)
            axes.plot(points.real, points.imag, "+", color="black")
            title = f"User {index}: {passed[index]} of {len(self)} passed"
            axes.set(title=title, xlabel="In-phase", ylabel="Quadrature")
        with atomic_write(path) as file:
            figure.savefig(file, format=plot_format(path), dpi=110)
