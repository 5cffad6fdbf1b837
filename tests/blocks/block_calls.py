# SPDX-License-Identifier: GPL-3.0-or-later
"""Prints, as JSON, the arguments and connections that generated programs give our blocks.

The blocks are stand-ins, so no file is opened and no radio is looked for. At a release, keep the
output beside the flowgraphs: python tests/blocks/block_calls.py PROGRAM... > calls.json
"""

import inspect
import json
import runpy
import sys
from pathlib import Path
from unittest import mock

import gnuradio
from gnuradio import gr, lcgnet
from PyQt5 import Qt


def spell(value):
    if isinstance(value, float):
        return repr(float(f"{value:.9g}"))  # sums round differently from Python 3.12 on
    return repr(value.points() if hasattr(value, "points") else value)


def stand_in(block):
    def make(*args, **kwargs):
        bound = inspect.signature(block).bind(*args, **kwargs)
        bound.apply_defaults()
        arguments = bound.arguments | bound.arguments.pop("options", {})
        arguments.pop("options", None)
        spelled = {key: spell(value) for key, value in arguments.items()}
        return mock.Mock(arguments=spelled, widget=lambda *_: Qt.QWidget())

    return make


def describe(program):
    wires = []

    def connect(_top, *ends):
        wires.append(ends)

    sys.path.insert(0, str(program.parent))
    with mock.patch.multiple(gr.top_block, connect=connect, msg_connect=connect, create=True):
        top = runpy.run_path(str(program))[program.stem]()
    names = {id(block): name for name, block in vars(top).items()}
    blocks = {name: block for name, block in vars(top).items() if isinstance(block, mock.Mock)}
    return {
        "blocks": {k: b.arguments for k, b in blocks.items() if isinstance(b.arguments, dict)},
        "wires": sorted(" ".join(f"{names[id(b)]} {port}" for b, port in ends) for ends in wires),
    }


if __name__ == "__main__":
    application = Qt.QApplication([])
    gnuradio.uhd = sys.modules["gnuradio.uhd"] = mock.MagicMock()
    for name in set(lcgnet.__all__) - {"sync_block", "basic_block", "link"}:
        setattr(lcgnet, name, stand_in(getattr(lcgnet, name)))
    found = {Path(path).stem: describe(Path(path)) for path in sys.argv[1:]}
    print(json.dumps(found, indent=1, sort_keys=True))
