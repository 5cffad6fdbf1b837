# SPDX-License-Identifier: GPL-3.0-or-later
"""Helpers for tests that run flowgraphs, in this process or as programs made by grcc."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import yaml
from gnuradio import blocks, gr, lcgnet

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = ROOT / "examples"
TIMEOUT = 120

_SUFFIXES = {"complex64": "c", "float32": "f", "uint8": "b", "int32": "i"}


def run(top_block, timeout=TIMEOUT):
    """Run a flowgraph to its end, or fail."""
    lcgnet.run(top_block, timeout)


def wait_until(condition, timeout=TIMEOUT):
    """Wait for a running flowgraph to make ``condition()`` true, or fail."""
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline, "the flowgraph has stalled"
        time.sleep(0.001)


def source(items, tags=(), repeat=False):
    """A stock source that sends one item for each entry of the array's first axis."""
    items = np.asarray(items)
    make = getattr(blocks, f"vector_source_{_SUFFIXES[items.dtype.name]}")
    return make(items.ravel().tolist(), repeat, int(np.prod(items.shape[1:])), list(tags))


def sinks(top_block, block, ports=None):
    """Connect a stock vector sink to each output of a Python block, and return the sinks."""
    found = []
    for index, dtype in enumerate(list(block.out_sig())[:ports]):
        make = getattr(blocks, f"vector_sink_{_SUFFIXES[dtype.base.name]}")
        found.append(make(dtype.itemsize // dtype.base.itemsize))
        top_block.connect((block, index), found[-1])
    return found


def items(sink):
    """What a vector sink received, as an (items, length) array."""
    dtype = np.dtype(next(k for k, v in _SUFFIXES.items() if type(sink).__name__.endswith(v)))
    length = sink.input_signature().sizeof_stream_item(0) // dtype.itemsize
    return np.array(sink.data(), dtype).reshape(-1, length)


def through(block, *inputs, max_items=None):
    """Send one array to each input of a Python block, and return one array for each output.

    ``max_items`` makes the scheduler cut the streams that short. It is set on the block, because
    GNU Radio 3.10.5 ignores the top block's limit.
    """
    if max_items is not None:
        block.set_max_noutput_items(max_items)
    top_block = gr.top_block()
    for index, values in enumerate(inputs):
        top_block.connect(source(values), (block, index))
    outputs = sinks(top_block, block)
    run(top_block)
    return [items(sink) for sink in outputs]


def environment(home):
    """The environment of a user with a fresh home folder, our blocks in GRC and no screen."""
    return os.environ | {
        "HOME": str(home),
        "XDG_CONFIG_HOME": str(home),
        "XDG_RUNTIME_DIR": str(home),
        "GRC_BLOCKS_PATH": str(ROOT / "grc"),
        "QT_QPA_PLATFORM": "offscreen",
        "GR_CONF_LOG_LOG_FILE": "stderr",  # some versions log to stdout on their first run
    }


def write_grc(folder, name, blocks, connections, window=False):
    """Write a .grc file. ``blocks`` maps each block's name to its GRC id and parameters."""
    states = {"coordinate": [0, 0], "rotation": 0, "state": "enabled"}
    options = {"id": name, "generate_options": "qt_gui" if window else "no_gui"}
    content = {
        "options": {"parameters": options | {"run_options": "run"}, "states": states},
        "blocks": [
            {"name": key, "id": kind, "parameters": parameters, "states": states}
            for key, (kind, parameters) in blocks.items()
        ],
        "connections": [connection.split() for connection in connections],
        "metadata": {"file_format": 1},
    }
    path = folder / f"{name}.grc"
    path.write_text(yaml.safe_dump(content), encoding="utf-8")
    return path


def open_in_grc(home, *flowgraphs):
    """What GRC's editor shows for each file, by its stem: "errors", "blocks" and "wires"."""
    done = subprocess.run(
        [sys.executable, Path(__file__).with_name("grc_canvas.py"), *flowgraphs],
        env=environment(home) | {"DISPLAY": "", "WAYLAND_DISPLAY": ""},
        capture_output=True,
        text=True,
        timeout=TIMEOUT,
    )
    assert done.returncode == 0, done.stderr
    canvases = json.loads(done.stdout.splitlines()[-1])
    return {Path(path).stem: canvas for path, canvas in zip(flowgraphs, canvases, strict=True)}


def compile_grc(folder, *flowgraphs):
    """Compile .grc files into ``folder`` with grcc, and return the programs' paths.

    Most of grcc's time goes into starting, so give it several files at once.
    """
    done = subprocess.run(
        ["grcc", "-o", folder, *flowgraphs],
        env=environment(folder),
        capture_output=True,
        text=True,
        timeout=TIMEOUT,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    programs = []
    for flowgraph in flowgraphs:
        content = yaml.safe_load(Path(flowgraph).read_text(encoding="utf-8"))
        programs.append(Path(folder) / f"{content['options']['parameters']['id']}.py")
        # grcc succeeds even when it has dropped a block that it does not know.
        code = programs[-1].read_text(encoding="utf-8")
        for block in content["blocks"]:
            if block["id"].startswith("lcgnet_") and block["states"]["state"] in (True, "enabled"):
                assert f"self.{block['name']} = " in code, f"grcc dropped {block['name']}"
    return programs


def run_script(program, *arguments, check=True, timeout=TIMEOUT):
    """Run a Python program in its own folder, and return the finished process.

    With ``check``, it must exit with status 0 and print no traceback.
    """
    done = subprocess.run(
        [sys.executable, program, *map(str, arguments)],
        cwd=Path(program).parent,
        env=environment(Path(program).parent),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout,
    )
    if check:
        assert done.returncode == 0 and "Traceback" not in done.stderr, done.stdout + done.stderr
    return done
