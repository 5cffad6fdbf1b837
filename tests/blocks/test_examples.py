# SPDX-License-Identifier: GPL-3.0-or-later
"""Every file in examples/, as a newcomer with a 1366×768 screen meets it."""

import json
from itertools import combinations

import pytest

from flowgraph_tools import EXAMPLES, compile_grc, open_in_grc, run_script

# What is left for the canvas beside GRC's panels, and for a window under its title bar.
CANVAS, WINDOW = (1160, 520), (1366, 700)
FILES = sorted(EXAMPLES.glob("*.grc"))
pytestmark = pytest.mark.parametrize("name", [file.stem for file in FILES])

SHOW_WINDOW = """
import json, runpy, sys, time
from PyQt5 import Qt

def look(*_):
    (top,) = (w for w in Qt.QApplication.topLevelWidgets() if hasattr(w, "top_scroll"))
    for _ in range(30):
        Qt.QApplication.processEvents()
        time.sleep(0.02)
    bars = top.top_scroll.horizontalScrollBar(), top.top_scroll.verticalScrollBar()
    seen = dict(size=[top.width(), top.height()], cropped=[bar.maximum() for bar in bars])
    seen.update(open=top.isVisible())
    top.close()
    print("\\nwindow", json.dumps(seen))

_, program, width, height = sys.argv
Qt.QScreen.availableGeometry = lambda _: Qt.QRect(0, 0, int(width), int(height))
Qt.QApplication.exec_ = look
sys.argv = [program]
runpy.run_path(program, run_name="__main__")
"""


@pytest.fixture(scope="module")
def canvases(tmp_path_factory):
    return open_in_grc(tmp_path_factory.mktemp("canvases"), *FILES)


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    return {path.stem: path for path in compile_grc(tmp_path_factory.mktemp("examples"), *FILES)}


def test_it_opens_whole(canvases, name):
    assert canvases[name]["errors"] == []
    assert [key for key, block in canvases[name]["blocks"].items() if not block["known"]] == []


def test_it_fits_the_canvas(canvases, name):
    boxes = {key: block["box"] for key, block in canvases[name]["blocks"].items()}
    outside = {
        key: box
        for key, box in boxes.items()
        if min(box) < 0 or box[2] > CANVAS[0] or box[3] > CANVAS[1]
    }
    assert outside == {}


def test_no_blocks_overlap(canvases, name):
    boxes = {key: block["box"] for key, block in canvases[name]["blocks"].items()}
    overlaps = [
        (one, a, other, b)
        for (one, a), (other, b) in combinations(boxes.items(), 2)
        if a[0] < b[2] and b[0] < a[2] and a[1] < b[3] and b[1] < a[3]
    ]
    assert overlaps == []


def test_wires_run_from_left_to_right(canvases, name):
    assert [key for key, block in canvases[name]["blocks"].items() if block["rotation"]] == []
    assert [(start, end) for start, end in canvases[name]["wires"] if end[1] <= start[1]] == []


def test_it_runs_as_it_is(programs, name):
    code = programs[name].read_text(encoding="utf-8")
    if "uhd.usrp_" in code:
        compile(code, name, "exec")
        pytest.skip("it would look for a radio")
    if "top_scroll" not in code:
        assert run_script(programs[name]).stdout.strip()
        return
    driver = programs[name].with_name("show_window.py")
    driver.write_text(SHOW_WINDOW)
    output = run_script(driver, programs[name], *WINDOW).stdout
    window = json.loads(output.rpartition("\nwindow")[2].splitlines()[0])
    assert window["open"] and window["cropped"] == [0, 0]
    assert window["size"][0] <= WINDOW[0] and window["size"][1] <= WINDOW[1]
