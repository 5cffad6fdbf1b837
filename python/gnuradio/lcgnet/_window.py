# SPDX-License-Identifier: GPL-3.0-or-later
"""The size of a generated program's window."""

from __future__ import annotations

from typing import Any


def fit_window(top: Any) -> None:
    """Enlarge a GRC flowgraph's window until all its widgets show, as far as the screen allows.

    GRC puts the widgets in a scroll area, which opens small whatever it holds. Call this from a
    Python Snippet, after init. A larger size that the user left the window at is kept.
    """
    content = top.top_widget.sizeHint().expandedTo(top.top_widget.minimumSizeHint())
    wanted = content.grownBy(top.layout().contentsMargins()).expandedTo(top.size())
    top.resize(wanted.boundedTo(top.screen().availableGeometry().size()))
