# SPDX-License-Identifier: GPL-3.0-or-later
"""Blocks as they are placed in GRC: their defaults, the MIMO Link, and their ports."""

import ast

import pytest

from flowgraph_tools import compile_grc, open_in_grc, run_script, write_grc

REPORT = """
ports = [dtype.itemsize for dtype in self.detector.in_sig()]
print((self.detector.algorithm(), self.errors.bits(), self.errors.user_ber(), ports))
"""
WIRES = ["source 0 channel 0", "source 1 errors 0", "detector 0 errors 1"]
WIRES += ["channel 0 detector 0", "channel 1 detector 1"]
EACH_USER = "vars().get('lcgnet_link_0', {}).get('num_tx', 32)"
LINKS = {
    "small": {"num_tx": "4", "num_rx": "8", "constellation": "'16qam'"},
    "mixed": {"num_tx": "3", "num_rx": "16", "constellation": "['qpsk', psk, [-1, 1]]"},
    "points": {"num_tx": "2", "num_rx": "8", "constellation": "[1, 1j, -1, -1j]"},
    "held": {"num_tx": "2", "num_rx": "8", "constellation": "psk", "vectors_per_channel": "5"},
}


def chain(folder, name, link=None, wires=(), extra=None, **changes):
    blocks = {
        "source": ("lcgnet_symbol_source", {"count": "50"}),
        "channel": ("lcgnet_mimo_channel", {"snr_db": "30"} if link else {}),
        "detector": ("lcgnet_detector", changes),
        "errors": ("lcgnet_ber_counter", {"num_tx": EACH_USER} if link else {}),
        "psk": ("variable_constellation", {"type": "8psk"}),
        "report": ("snippet", {"section": "main_after_stop", "code": REPORT}),
    }
    blocks |= {"lcgnet_link_0": ("lcgnet_link", link)} if link else {}
    return write_grc(folder, name, blocks | (extra or {}), [*WIRES, *wires])


@pytest.fixture(scope="module")
def flowgraphs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sizes")
    files = {"placed": chain(folder, "placed")}
    for name, link in LINKS.items():
        files[name] = chain(folder, name, link, algorithm="lmmse")
    small = LINKS["small"]
    prior = {"prior": ("blocks_null_source", {"type": "float", "vlen": "16"})}
    files["informed"] = chain(
        folder, "informed", small, ["prior 0 detector 2"], prior, prior_port="True"
    )
    files["mismatch"] = chain(folder, "mismatch", small, num_rx="6")
    outputs = {"num_outputs": "3", "output1": "status", "output2": "llrs"}
    files["ports"] = chain(
        folder, "ports", small, noise_var_port="covariance", prior_port="True", **outputs
    )
    return files


@pytest.fixture(scope="module")
def canvases(flowgraphs):
    return open_in_grc(flowgraphs["placed"].parent, *flowgraphs.values())


@pytest.fixture(scope="module")
def programs(flowgraphs):
    files = [flowgraphs[name] for name in ("placed", "informed", *LINKS)]
    return {path.stem: path for path in compile_grc(files[0].parent, *files)}


def report(program):
    return ast.literal_eval(run_script(program).stdout.splitlines()[-1])


def test_blocks_with_their_defaults_connect_and_run(programs):
    algorithm, bits, (ber,), _ = report(programs["placed"])
    assert (algorithm, bits) == ("lcgnet-x", 50 * 64) and ber < 0.002


@pytest.mark.parametrize(
    ("name", "item_bits"), [("small", 16), ("mixed", 6), ("points", 4), ("held", 30)]
)
def test_the_link_sizes_every_block_in_grc_and_at_run_time(canvases, programs, name, item_bits):
    assert canvases[name]["errors"] == []
    assert canvases[name]["blocks"]["errors"]["inputs"][1] == ["received", "byte", item_bits]
    _, bits, rates, _ = report(programs[name])
    assert (bits, rates) == (50 * item_bits, [0] * int(LINKS[name]["num_tx"]))


def test_a_mismatch_shows_with_both_sizes(canvases):
    errors = "\n".join(canvases["mismatch"]["errors"])
    assert f'"{8 * 8}" does not match sink IO size "{6 * 8}"' in errors


def test_ports_are_named_for_what_they_carry(canvases):
    detector = canvases["ports"]["blocks"]["detector"]
    assert detector["inputs"][2:4] == [["noise_cov", "complex", 64], ["prior", "float", 16]]
    expected = [["bits", "byte", 16], ["status", "byte", 1], ["llrs", "float", 16]]
    assert detector["outputs"][:3] == expected


def test_a_port_that_is_not_in_use_takes_no_index(programs):
    _, _, rates, ports = report(programs["informed"])
    assert ports == [8 * 8, 32 * 8, 16 * 4] and rates == [0] * 4
