# SPDX-License-Identifier: GPL-3.0-or-later
"""Opens .grc files as GRC's editor does, with no screen, and prints what it would draw as JSON."""

import json
import sys
from types import SimpleNamespace

import gi
from gnuradio import gr


def load_editor():
    """The editor needs a screen for its style sheet, its menus and a widget that measures text."""
    gi.require_version("Gtk", "3.0")
    gi.require_version("PangoCairo", "1.0")
    from gi.repository import Gtk, Pango, PangoCairo

    Gtk.StyleContext.add_provider_for_screen = lambda *_: None
    from gnuradio.grc.gui import canvas, Actions  # isort: skip
    from gnuradio.grc.gui.Platform import Platform

    context = PangoCairo.FontMap.get_default().create_context()
    Gtk.DrawingArea = lambda: SimpleNamespace(create_pango_layout=lambda _: Pango.Layout(context))
    Gtk.Application.get_default = lambda: SimpleNamespace(get_windows=list)
    canvas.flowgraph._ContextMenu = lambda _: None
    for name, action in vars(Actions).items():
        if name.startswith("TOGGLE_") and action.preference_name:
            action.set_active(bool(action.default))
    parts = gr.major_version(), gr.api_version(), gr.minor_version()
    platform = Platform(
        version=gr.version(), version_parts=parts, prefs=gr.prefs(), install_prefix=gr.prefix()
    )
    platform.build_library()
    return platform


def describe_block(block):
    left, top, right, bottom = block.get_extents()
    comment = block.get_extents_comment()
    return {
        "id": block.key,
        "known": not block.is_dummy_block,
        "rotation": block.rotation,
        "box": [left, top, max(right, comment[2]), max(bottom, comment[3])],
        "inputs": [[port.name, port.dtype, port.vlen] for port in block.active_sinks],
        "outputs": [[port.name, port.dtype, port.vlen] for port in block.active_sources],
    }


def describe(platform, path):
    flowgraph = platform.make_flow_graph()
    lost_wires = flowgraph.import_data(platform.parse_flow_graph(path))
    flowgraph.validate()
    for block in flowgraph.blocks:
        block.create_labels()
        block.create_shapes()
    return {
        "errors": flowgraph.get_error_messages() + ["a connection was lost"] * lost_wires,
        "blocks": {block.name: describe_block(block) for block in flowgraph.blocks},
        "wires": [
            [[port.parent_block.name, *port.connector_coordinate_absolute] for port in wire]
            for wire in flowgraph.connections
        ],
    }


if __name__ == "__main__":
    editor = load_editor()
    print(json.dumps([describe(editor, path) for path in sys.argv[1:]]))
