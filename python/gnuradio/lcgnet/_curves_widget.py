# SPDX-License-Identifier: GPL-3.0-or-later
"""The window of the BER curves block."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

# Matplotlib uses the Qt binding that is imported first.
from PyQt5 import QtCore, QtWidgets  # isort: skip

from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg, NavigationToolbar2QT

from lcgnet import plotting
from lcgnet.intervals import ErrorCounts

from ._window import fit_window

_REDRAW_MS = 1000


class CurvesWidget(QtWidgets.QWidget):
    """Draws ``curves()`` once a second, under a toolbar that zooms and saves."""

    def __init__(
        self,
        curves: Callable[[], Mapping[str, Mapping[float, ErrorCounts]]],
        title: str,
        snrs_db: Sequence[float],
    ) -> None:
        super().__init__()
        self._curves = curves
        self.axes = plotting.new_plot(plotting.SNR_LABEL, "Bit error rate", title, log=True)
        self.axes.set_xlim(snrs_db[0] - 0.5, snrs_db[-1] + 0.5)
        self.axes.set_ylim(1e-6, 1, auto=True)
        self._canvas = FigureCanvasQTAgg(self.axes.figure)
        self._canvas.setMinimumSize(480, 360)
        layout = QtWidgets.QVBoxLayout(self)
        layout.addWidget(NavigationToolbar2QT(self._canvas, self))
        layout.addWidget(self._canvas)
        # Started after each drawing, so that a slow one cannot starve the flowgraph.
        self._timer = QtCore.QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self.redraw)
        self._timer.start(_REDRAW_MS)

    def showEvent(self, event: QtCore.QEvent) -> None:
        if not event.spontaneous() and hasattr(self.window(), "top_widget"):
            fit_window(self.window())

    def redraw(self) -> None:
        for line in list(self.axes.lines):
            line.remove()
        self.axes.relim()
        plotting.draw_counts(self.axes, self._curves())
        plotting.add_legend(self.axes)
        self._canvas.draw()
        self._timer.start(_REDRAW_MS)
