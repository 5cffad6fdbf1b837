# SPDX-License-Identifier: GPL-3.0-or-later
"""The example flowgraphs and the blocks' GRC descriptions, compiled by grcc and run."""

import csv
import re
import subprocess

import numpy as np
import pytest
import yaml

import lcgnet
from flowgraph_tools import EXAMPLES, ROOT, compile_grc, environment, run_script, write_grc
from lcgnet.channels import CHANNELS, make_channel

AWKWARD = """it's "my" modèle \\ {num_tx} ${x} %s"""


def every_feature(folder):
    """A constellation object, files with awkward names, all five outputs and the adapters."""
    model, matrices = folder / f"{AWKWARD}.lcg", folder / f"{AWKWARD}.npy"
    lcgnet.save_model(lcgnet.load_model("v-2x8-qam"), model)
    np.save(matrices, make_channel("rayleigh", 2, 8).draw(5))
    users = {"num_tx": "2", "vectors_per_channel": "3"}
    link = users | {"num_rx": "8"}
    streams = {"type": "byte", "num_streams": "2", "vectors_per_channel": "3", "width": "3"}
    detector = {"constellation": "points", "model": str(model), "noise_var_port": "True"}
    outputs = ["llrs", "status", "bits", "estimates", "symbols"]
    detector |= {"num_outputs": "5"} | {f"output{i}": name for i, name in enumerate(outputs)}
    report = "print(self.errors.bits(), self.errors.bit_errors(), self.detector.model().num_tx)"
    blocks = {
        "points": ("variable_constellation", {"type": "8psk"}),
        "source": ("lcgnet_symbol_source", users | {"constellation": "points", "count": "50"}),
        "channel": (
            "lcgnet_mimo_channel",
            link | {"channel": "file", "path": str(matrices), "snr_db": "30"},
        ),
        "detector": ("lcgnet_detector", link | detector),
        "split": ("lcgnet_split_streams", streams),
        "merge": ("lcgnet_merge_streams", streams),
        "errors": ("lcgnet_ber_counter", {"vlen": "18"}),
        "llrs": ("blocks_null_sink", {"type": "float", "vlen": "18"}),
        "status": ("blocks_null_sink", {"type": "byte", "vlen": "3"}),
        "symbols": ("blocks_null_sink", {"type": "complex", "vlen": "6", "num_inputs": "2"}),
        "report": ("snippet", {"section": "main_after_stop", "code": report}),
    }
    connections = [
        "source 0 channel 0",
        "source 1 errors 0",
        *(f"channel {port} detector {port}" for port in range(3)),
        "detector 0 llrs 0",
        "detector 1 status 0",
        "detector 2 split 0",
        "detector 3 symbols 0",
        "detector 4 symbols 1",
        "split 0 merge 0",
        "split 1 merge 1",
        "merge 0 errors 1",
    ]
    return write_grc(folder, "every_feature", blocks, connections)


def failing(folder, name, window=False, **changes):
    """An endless link whose detector gets a negative noise variance."""
    sizes = {"num_tx": "2", "num_rx": "8"}
    detector = {"algorithm": "lmmse", "model": "left over", "noise_var_port": "True"}
    detector["output0"] = "symbols"
    blocks = {
        "source": ("lcgnet_symbol_source", {"num_tx": "2"}),
        "channel": ("lcgnet_mimo_channel", sizes | {"channel": "tdl-a"}),
        "variance": ("analog_const_source_x", {"type": "float", "const": "-1"}),
        "detector": ("lcgnet_detector", sizes | detector | changes),
        "sink": ("blocks_null_sink", {"type": "complex", "vlen": "2"}),
        "other": ("blocks_null_sink", {"type": "float"}),
    }
    connections = [
        "source 0 channel 0",
        "channel 0 detector 0",
        "channel 1 detector 1",
        "variance 0 detector 2",
        "variance 0 other 0",
        "detector 0 sink 0",
    ]
    return write_grc(folder, name, blocks, connections, window)


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grc")
    names = "ber_link", "live_link", "embedded_block", "coded_link", "ber_curves"
    files = [EXAMPLES / f"{name}.grc" for name in names]
    files += [every_feature(folder), failing(folder, "headless"), failing(folder, "qt_link", True)]
    return {path.stem: path for path in compile_grc(folder, *files)}


def test_ber_link_prints_a_row_for_each_detector(programs):
    arguments = ["--num-tx=2", "--num-rx=8", "--constellation=qpsk", "--snr-db=-2", "--count=2000"]
    output = run_script(programs["ber_link"], *arguments).stdout
    rows = {row["detector"]: row for row in csv.DictReader(output.splitlines())}
    assert {"lcgnet-x", "lcgnet-v", "lmmse"} <= set(rows)
    for row in rows.values():
        assert int(row["bits"]) == 8000
        assert 0.04 < float(row["ber"]) == int(row["bit_errors"]) / 8000 < 0.1


def test_embedded_block_detects(programs):
    output = run_script(programs["embedded_block"], "--count", 500).stdout
    errors, bits = map(int, re.search(r"(\d+) errors in (\d+) bits", output).groups())
    assert bits == 16000
    assert 0.001 < errors / bits < 0.008


@pytest.mark.parametrize(("puncture", "snr_db"), [("11", 11), ("111001", 15)])
def test_coded_link_corrects_every_error(programs, puncture, snr_db):
    """Without the code, LMMSE would get over a hundred of these bits wrong."""
    arguments = [f"--puncture={puncture}", f"--snr-db={snr_db}", "--frames=20"]
    output = run_script(programs["coded_link"], *arguments).stdout
    (row,) = csv.DictReader(output.splitlines())
    assert (int(row["bits"]), int(row["bit_errors"])) == (20 * 1530, 0)


DRIVE_LIVE_LINK = """
import time
from PyQt5 import Qt
from live_link import live_link

application = Qt.QApplication([])
top = live_link(num_tx=2, num_rx=8, rate=20000)
top.start()
top.show()

def errors_in_a_while():
    counter = top.errors_lcgnet_v
    bits, errors = counter.bits(), counter.bit_errors()
    while counter.bits() < bits + 10000:
        application.processEvents()
        time.sleep(0.01)
    return counter.bit_errors() - errors

slider = top._snr_db_win.findChild(Qt.QSlider)
slider.setValue(slider.minimum())
print(errors_in_a_while())
slider.setValue(slider.maximum())
while errors_in_a_while():
    pass
print(top.snr_db)
top.close()
"""


def test_live_link_follows_its_slider(programs):
    driver = programs["live_link"].with_name("drive.py")
    driver.write_text(DRIVE_LIVE_LINK)
    errors, snr_db = run_script(driver).stdout.split()[-2:]
    assert int(errors) > 100
    assert float(snr_db) == 30


DRIVE_BER_CURVES = """
import time
from PyQt5 import Qt
from ber_curves import ber_curves

application = Qt.QApplication([])
top = ber_curves(num_tx=2, num_rx=8, constellation="64qam")
top._curves_win.redraw()  # with nothing to draw
top.start()
top.show()

def drawn():
    lines = top._curves_win.axes.get_legend_handles_labels()[0]
    return {line.get_label(): line.get_ydata() for line in lines if len(line.get_ydata()) == 7}

while len(drawn()) < 3:
    application.processEvents()
    time.sleep(0.01)
print(*drawn()["LMMSE"])
top.close()
"""


def test_ber_curves_steps_the_snr_and_draws(programs):
    driver = programs["ber_curves"].with_name("drive_curves.py")
    driver.write_text(DRIVE_BER_CURVES)
    rates = np.array(run_script(driver).stdout.split()[-7:], float)
    assert 0.05 < rates[0] < 0.15 and np.all(np.diff(rates) < 0)


def test_every_feature_survives_code_generation(programs):
    assert run_script(programs["every_feature"]).stdout.split()[-3:] == ["900", "0", "2"]


@pytest.mark.parametrize("name", ["headless", "qt_link"])
def test_an_error_in_work_fails_the_generated_program(programs, name):
    done = run_script(programs[name], check=False)
    assert done.returncode == 1
    assert "ValueError: noise_var is negative" in done.stderr


def test_grc_refuses_bad_parameters(tmp_path):
    path = failing(tmp_path, "bad", num_rx="1", threads="0")
    done = subprocess.run(
        ["grcc", "-o", tmp_path, path], env=environment(tmp_path), capture_output=True, text=True
    )
    assert done.returncode != 0
    assert '"1 <= num_tx <= num_rx" failed' in done.stdout
    assert '"threads >= 1" failed' in done.stdout


def options(block, parameter):
    description = yaml.safe_load((ROOT / "grc" / f"lcgnet_{block}.block.yml").read_text())
    (found,) = (p["options"] for p in description["parameters"] if p["id"] == parameter)
    return {option.strip("'") for option in found}


def test_the_drop_downs_list_what_the_library_has():
    assert options("detector", "algorithm") >= set(lcgnet.ALGORITHMS)
    assert options("mimo_channel", "channel") == set(CHANNELS)
    for block in ("detector", "symbol_source"):
        assert options(block, "constellation") > set(lcgnet.constellations.NAMES)
