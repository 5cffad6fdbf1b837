# SPDX-License-Identifier: GPL-3.0-or-later
"""The OFDM examples and block descriptions, compiled by grcc and run."""

import numpy as np
import pytest
import yaml
from ofdm_tools import RENEW, record

import lcgnet
from flowgraph_tools import EXAMPLES, ROOT, compile_grc, run_script
from lcgnet.ofdm import load_frame

FRAME = load_frame(RENEW)
SAMPLES, SYMBOLS = record(FRAME, frames=2)
BITS = FRAME.constellation.bits(FRAME.constellation.decide(SYMBOLS.reshape(-1, 2).T))


def stages(folder):
    """The receiver's stages, wired by hand, on files with an awkward name."""
    name = folder / """it's "my" {frame} ${x}"""
    np.save(f"{name}.npy", SAMPLES)
    name.write_text(RENEW.read_text())
    sizes = {"frame": str(name)}
    detector = {"num_tx": "2", "num_rx": "8", "constellation": "'16qam'", "noise_var": "1"}
    blocks = {
        "source": ("lcgnet_recording_source", {"path": f"{name}.npy"}),
        "finder": ("lcgnet_frame_detector", sizes),
        "corrector": ("lcgnet_frequency_corrector", sizes),
        "demodulator": ("lcgnet_ofdm_demodulator", sizes),
        "estimator": ("lcgnet_channel_estimator", sizes),
        "tracker": ("lcgnet_channel_tracker", sizes),
        "detector": ("lcgnet_detector", detector | {"algorithm": "lmmse", "output0": "symbols"}),
        "recorder": ("lcgnet_channel_recorder", {"path": "h.npy"}),
        "sink": ("blocks_file_sink", {"type": "complex", "vlen": "2", "file": "symbols.cf32"}),
    }
    wires = [f"source {antenna} finder {antenna}" for antenna in range(8)]
    wires += ["finder 0 corrector 0", "corrector 0 demodulator 0", "demodulator 0 estimator 0"]
    wires += ["demodulator 0 tracker 0", "estimator 0 tracker 1", "estimator 1 tracker 2"]
    wires += ["tracker 0 detector 0", "tracker 1 detector 1", "tracker 1 recorder 0"]
    states = {"coordinate": [0, 0], "rotation": 0, "state": "enabled"}
    options = {"id": "stages", "generate_options": "no_gui", "run_options": "run"}
    content = {
        "options": {"parameters": options, "states": states},
        "blocks": [
            {"name": key, "id": kind, "parameters": parameters, "states": states}
            for key, (kind, parameters) in blocks.items()
        ],
        "connections": [wire.split() for wire in [*wires, "detector 0 sink 0"]],
        "metadata": {"file_format": 1},
    }
    (folder / "stages.grc").write_text(yaml.safe_dump(content), encoding="utf-8")
    return folder / "stages.grc"


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ofdm")
    files = [*sorted(EXAMPLES.glob("ofdm_*.grc")), stages(folder)]
    return {path.stem: path for path in compile_grc(folder, *files)}


def test_the_replay_writes_each_user_s_bytes(programs):
    folder = programs["ofdm_replay"].parent
    np.save(folder / "x.npy", SAMPLES)
    done = run_script(programs["ofdm_replay"], "--capture=x.npy", f"--frame={RENEW}")
    assert "2 frames, 0 dropped" in done.stdout
    for user in range(2):
        assert (folder / f"user{user}.bin").read_bytes() == np.packbits(BITS[user]).tobytes()


def test_the_stages_decode(programs):
    run_script(programs["stages"])
    folder = programs["stages"].parent
    assert np.array_equal(np.fromfile(folder / "symbols.cf32", np.complex64), SYMBOLS.ravel())
    assert np.load(folder / "h.npy").shape == (40, 8, 2)


DRIVE_LINK = """
import time
from PyQt5 import Qt
from ofdm_link import ofdm_link

application = Qt.QApplication([])
top = ofdm_link()
top.start()
top.show()
top._algorithm_combo_box.setCurrentIndex(2)
report = top._report_win.findChild(Qt.QLineEdit)
while "SINR, dB: 2" not in report.text():
    application.processEvents()
    time.sleep(0.01)
print(top.receiver.algorithm(), top.receiver.counts()["dropped"])
top.close()
"""


def test_the_live_link_shows_its_sinr_and_changes_its_detector(programs):
    driver = programs["ofdm_link"].with_name("drive.py")
    driver.write_text(DRIVE_LINK)
    assert run_script(driver).stdout.split()[-2:] == ["lmmse", "0"]


def test_the_uhd_receiver_compiles(programs):
    code = programs["ofdm_uhd_receiver"].read_text()
    compile(code, "ofdm_uhd_receiver.py", "exec")
    assert "uhd.usrp_source(" in code
    assert "self.connect((self.radio, 3), (self.receiver, 3))" in code


def test_the_drop_down_lists_every_algorithm():
    description = yaml.safe_load((ROOT / "grc" / "lcgnet_ofdm_receiver.block.yml").read_text())
    (options,) = (p["options"] for p in description["parameters"] if p["id"] == "algorithm")
    assert set(options) == set(lcgnet.ALGORITHMS)
