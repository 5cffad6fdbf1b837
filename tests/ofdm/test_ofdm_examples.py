# SPDX-License-Identifier: GPL-3.0-or-later
"""The OFDM examples and block descriptions, compiled by grcc and run."""

import numpy as np
import pytest
import yaml
from ofdm_tools import RENEW, record

import lcgnet
from flowgraph_tools import EXAMPLES, ROOT, compile_grc, run_script, write_grc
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
    return write_grc(folder, "stages", blocks, [*wires, "detector 0 sink 0"])


def chain(folder):
    blocks = {name: (f"lcgnet_ofdm_{name}", {}) for name in ("transmitter", "channel", "receiver")}
    bits = {"type": "byte", "num_samps": "8000", "repeat": "False"}
    blocks["bits"] = ("analog_random_source_x", bits)
    blocks |= {name: ("blocks_file_sink", {"type": "byte", "file": f"./{name}"}) for name in "ab"}
    wires = [f"channel {antenna} receiver {antenna}" for antenna in range(8)]
    for user in range(2):
        wires += [f"bits 0 transmitter {user}", f"transmitter {user} channel {user}"]
    return write_grc(folder, "chain", blocks, [*wires, "bits 0 a 0", "receiver 1 b 0"])


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ofdm")
    files = [*sorted(EXAMPLES.glob("ofdm_*.grc")), stages(folder), chain(folder)]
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


def test_the_replay_plays_a_simulated_recording_if_given_none(programs):
    done = run_script(programs["ofdm_replay"], "--prefix=demo")
    assert "4 frames, 0 dropped" in done.stdout and "simulated" in done.stderr
    lines = programs["ofdm_replay"].with_name("demo1.bin").read_text().splitlines()
    assert all(line.endswith(f" in line {n}.") for n, line in enumerate(lines[:-1]))


def test_the_chain_runs_with_its_defaults(programs):
    run_script(programs["chain"])
    sent, received = (np.fromfile(programs["chain"].with_name(name), "u1") for name in "ab")
    assert len(sent) == 8000 and np.array_equal(received[:8000], sent)


DRIVE_LINK = """
import time
from PyQt5 import Qt
from ofdm_link import ofdm_link

application = Qt.QApplication([])
top = ofdm_link()
top.start()
top.show()
top._algorithm_combo_box.setCurrentIndex(2)
view = top.view
while top.errors.bits() < 1e5 or "silent" in (t := view._plots[3].title()) or "dB" not in t:
    application.processEvents()
    time.sleep(0.01)
print(top.receiver.algorithm(), top.errors.ber(), t, view._counts.text(), sep="|")
top.close()
"""


def test_the_live_link_shows_its_quality_and_changes_its_detector(programs):
    driver = programs["ofdm_link"].with_name("drive.py")
    driver.write_text(DRIVE_LINK)
    algorithm, ber, title, counts = run_script(driver).stdout.splitlines()[-1].split("|")
    assert algorithm == "lmmse" and float(ber) < 3e-3
    assert -25 < float(title.split()[2]) < -12 and " frames decoded, 0 dropped" in counts


# Stands in for UHD, so that no radio is looked for.
DRIVE_RADIOS = """
import sys
from unittest import mock
import gnuradio
from gnuradio import gr
from PyQt5 import Qt

uhd = gnuradio.uhd = sys.modules["gnuradio.uhd"] = mock.MagicMock()
radio = uhd.usrp_source.return_value
radio.get_num_mboards.return_value = int(sys.argv.pop())
gr.top_block.connect = gr.top_block.start = Qt.QApplication.exec_ = lambda *_: None
import ofdm_uhd_receiver
ofdm_uhd_receiver.main()
print(*(call for call in radio.mock_calls if "_source" in call[0] or "pps" in call[0]), sep="\\n")
"""


def test_the_uhd_receiver_needs_radios_and_gives_them_all_one_clock(programs):
    driver = programs["ofdm_uhd_receiver"].with_name("radios.py")
    driver.write_text(DRIVE_RADIOS)
    for arguments, reason in ((["2"], "needs USRPs"), (["--address=x", "3"], "names 3 radios")):
        done = run_script(driver, *arguments, check=False)
        assert done.returncode and reason in done.stderr and "Traceback" not in done.stderr
    *sources, last = run_script(driver, "--address=x", "2").stdout.splitlines()[-5:]
    assert "set_time_unknown_pps" in last
    assert sources == [
        f"call.set_{kind}_source('external', {board})"
        for board in (0, 1)
        for kind in ("clock", "time")
    ]


def test_the_drop_down_lists_every_algorithm():
    description = yaml.safe_load((ROOT / "grc" / "lcgnet_ofdm_receiver.block.yml").read_text())
    (options,) = (p["options"] for p in description["parameters"] if p["id"] == "algorithm")
    assert set(options) == set(lcgnet.ALGORITHMS)
