# SPDX-License-Identifier: GPL-3.0-or-later
"""A live view of the OFDM receiver, on the stock Qt sinks."""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr, pdu, qtgui
from PyQt5 import QtCore, QtWidgets, sip

from lcgnet import limits

from ._arguments import whole_number
from ._frame_block import streams
from ._runtime import basic_block

_MOST_PLOTS, _PLOTS_IN_A_ROW = 16, 8
_REFRESH_SECONDS, _STALE_SECONDS = 0.1, 2.0
_SHED = {"unrefined": "not refined", "skipped": "skipped", "overflows": "overflows"}


class receiver_view(gr.hier_block2):
    """Shows each user's constellation and EVM, each antenna's level, and the receiver's counts.

    Connect the receiver's "status" messages to "status", and put `widget` in a window. The first
    16 users have a constellation each. No stream passes through, so it cannot hold a radio back.
    """

    def __init__(self, num_tx: int, num_rx: int) -> None:
        num_tx, num_rx = whole_number("num_tx", num_tx), whole_number("num_rx", num_rx)
        limits.check_sizes(num_tx, num_rx)
        super().__init__("lcgnet_receiver_view", streams(0), streams(0))
        self._plots = [_constellation(user) for user in range(min(num_tx, _MOST_PLOTS))]
        self._latest = _Latest(num_tx, num_rx, len(self._plots))
        self.message_port_register_hier_in("status")
        self.msg_connect(self, "status", self._latest, "status")
        for user, plot in enumerate(self._plots):
            self.msg_connect(self._latest, f"user{user}", plot, "in")
        self._traces = {
            "evm_db": _trace(num_tx, "User", "EVM, dB"),
            "level_db": _trace(num_rx, "Antenna", "Level, dB"),
        }
        for (name, sink), length in zip(self._traces.items(), (num_tx, num_rx), strict=True):
            stream = pdu.pdu_to_tagged_stream(gr.types.float_t, "length")
            self.msg_connect(self._latest, name, stream, "pdus")
            self.connect(stream, blocks.stream_to_vector(gr.sizeof_float, length), sink)
        self._is_crowded = len(self._plots) > _PLOTS_IN_A_ROW // 2
        self._widget: Any = None

    def widget(self) -> Any:
        """The whole view, as one QWidget."""
        if self._widget is None:
            self._widget = QtWidgets.QWidget()
            self._counts, self._load = QtWidgets.QLabel(), QtWidgets.QProgressBar()
            self._load.setFormat("%p% of real time used")
            self._load.setValue(0)
            rows = QtWidgets.QVBoxLayout(self._widget)
            rows.setContentsMargins(0, 0, 0, 0)
            size = (150, 170) if self._is_crowded else (280, 290)
            for first in range(0, len(self._plots), _PLOTS_IN_A_ROW):
                plots = self._plots[first : first + _PLOTS_IN_A_ROW]
                rows.addLayout(_row(*(_show(plot, *size) for plot in plots)), 3)
            rows.addLayout(_row(*(_show(sink, 400, 190) for sink in self._traces.values())), 2)
            rows.addLayout(_row(self._counts, self._load))
            timer = QtCore.QTimer(self._widget)
            timer.timeout.connect(lambda: self._refresh())
            timer.start(round(1000 * _REFRESH_SECONDS))
            self._refresh()
        return self._widget

    def _refresh(self) -> None:
        """Text and axes may be changed only from the window's own thread."""
        latest = self._latest
        values, now = latest.values, time.monotonic()
        if now > latest.heard + _STALE_SECONDS:
            note = "; no samples are arriving"
        else:
            note = "; no frame is arriving" * (now > latest.decoded + _STALE_SECONDS)
        shed = "".join(
            f", {values[key]:,} {word}" for key, word in _SHED.items() if values.get(key)
        )
        frames, dropped = values.get("frames", 0), values.get("dropped", 0)
        self._counts.setText(f"{frames:,} frames decoded, {dropped:,} dropped{shed}{note}")
        self._load.setValue(round(100 * values.get("load", 0)))
        for user, plot in enumerate(self._plots if "on_air" in values else ()):
            figure = f"{values['evm_db'][user]:.1f} dB" if values["on_air"][user] else "silent"
            plot.set_title(f"{user}: {figure}" if self._is_crowded else f"User {user}: {figure}")
        for name, sink in self._traces.items():
            if name in values:
                low, high = np.clip([values[name].min(), values[name].max()], -200, 200)
                sink.set_y_axis(10 * math.floor(low / 10 - 0.5), 10 * math.ceil(high / 10 + 0.5))


class _Latest(basic_block):
    """Keeps the latest of each value in the status messages, and hands the sinks their parts."""

    def __init__(self, num_tx: int, num_rx: int, plots: int) -> None:
        super().__init__("lcgnet_receiver_status", None, None)
        self.values: dict[str, Any] = {}
        self.heard = self.decoded = time.monotonic()
        self._sizes, self._plots = {"evm_db": num_tx, "level_db": num_rx}, plots
        for name in (*self._sizes, *(f"user{user}" for user in range(plots))):
            self.message_port_register_out(pmt.intern(name))
        self.message_port_register_in(pmt.intern("status"))
        self.set_msg_handler(pmt.intern("status"), self._on_status)

    def _on_status(self, message: Any) -> None:
        status = pmt.to_python(message)
        if not isinstance(status, dict) or "load" not in status:
            raise ValueError("the view's input must be connected to a receiver's status port")
        self.heard = time.monotonic()
        if "on_air" in status:
            self.decoded = self.heard
            status["evm_db"] = np.where(status["on_air"], status["evm_db"], 0)
        for (name, size), noun in zip(self._sizes.items(), ("users", "antennas"), strict=True):
            if name in status:
                status[name] = np.nan_to_num(status[name])
                if len(status[name]) != size:
                    raise ValueError(
                        f"the view is set to {size} {noun}, and the receiver to {len(status[name])}"
                    )
                # Twice, since the vector sink draws the item after the one that it is given.
                self._send(name, pmt.init_f32vector(2 * size, 2 * status[name].tolist()))
        if "estimates" in status:
            users = status["estimates"].reshape(-1, self._sizes["evm_db"]).T
            for user, points in enumerate(users[: self._plots]):
                self._send(f"user{user}", pmt.init_c32vector(len(points), points.tolist()))
        self.values = self.values | status

    def _send(self, name: str, vector: Any) -> None:
        self.message_port_pub(pmt.intern(name), pmt.cons(pmt.make_dict(), vector))


def _constellation(user: int) -> Any:
    sink = qtgui.const_sink_c(512, f"User {user}", 0, None)
    sink.set_update_time(_REFRESH_SECONDS / 2)
    sink.set_x_axis(-1.5, 1.5)
    sink.set_y_axis(-1.5, 1.5)
    sink.enable_axis_labels(False)
    sink.disable_legend()
    sink.set_line_alpha(0, 0.5)
    return sink


def _trace(length: int, x_label: str, y_label: str) -> Any:
    sink = qtgui.vector_sink_f(length, 0, 1, x_label, y_label, "", 1, None)
    sink.set_update_time(_REFRESH_SECONDS / 2)
    sink.set_y_axis(-40, 10)
    sink.set_ref_level(1000)  # out of sight
    sink.set_line_marker(0, 0)  # a dot
    sink.enable_grid(True)
    sink.disable_legend()
    return sink


def _show(sink: Any, width: int, height: int) -> Any:
    """A sink's widget, in a frame that asks for no more than this size."""
    holder = QtWidgets.QWidget()
    holder.setMinimumSize(width, height)
    holder.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Ignored)
    layout = QtWidgets.QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    wrap: Any = sip.wrapinstance
    layout.addWidget(wrap(sink.qwidget(), QtWidgets.QWidget))
    return holder


def _row(*widgets: Any) -> Any:
    row = QtWidgets.QHBoxLayout()
    for widget in widgets:
        row.addWidget(widget, 1)
    return row
