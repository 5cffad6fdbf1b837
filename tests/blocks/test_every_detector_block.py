# SPDX-License-Identifier: GPL-3.0-or-later
"""Every algorithm and backend, picked in GRC and run in one flowgraph."""

import ast

import pytest
import yaml

import lcgnet
from flowgraph_tools import ROOT, compile_grc, run_script, write_grc
from lcgnet.detector import BACKENDS
from test_grc_flowgraphs import options


def test_every_choice_in_the_drop_downs_detects(tmp_path):
    pytest.importorskip("onnxruntime")
    assert options("detector", "algorithm") == {"qlcgnet-v", "kbest", *lcgnet.ALGORITHMS}
    assert options("detector", "backend") == set(BACKENDS)
    choices = [(n, b) for n, kind in lcgnet.ALGORITHMS.items() for b in ("auto", *kind.backends)]
    choices.append(("qlcgnet-v", "auto"))
    sizes = {"num_tx": "4", "num_rx": "16", "vectors_per_channel": "2"}
    report = (
        f"print([(c.bits(), c.bit_errors()) for i in range({len(choices)}) "
        "for c in [getattr(self, f'errors{i}')]])"
    )
    blocks = {
        "source": (
            "lcgnet_symbol_source",
            {"num_tx": "4", "vectors_per_channel": "2", "count": "50"},
        ),
        "channel": ("lcgnet_mimo_channel", sizes | {"snr_db": "20"}),
        "report": ("snippet", {"section": "main_after_stop", "code": report}),
    }
    connections = ["source 0 channel 0"]
    for i, (algorithm, backend) in enumerate(choices):
        chosen = {"algorithm": algorithm, "backend": backend, "output0": "bits"}
        blocks[f"detector{i}"] = ("lcgnet_detector", sizes | chosen | {"noise_var": "0.0025"})
        blocks[f"errors{i}"] = ("lcgnet_ber_counter", {"vlen": "16"})
        connections += [f"channel {port} detector{i} {port}" for port in range(2)]
        connections += [f"source 1 errors{i} 0", f"detector{i} 0 errors{i} 1"]
    (program,) = compile_grc(tmp_path, write_grc(tmp_path, "every", blocks, connections))
    counts = ast.literal_eval(run_script(program).stdout.splitlines()[-1])
    assert dict(zip(choices, counts, strict=True)) == dict.fromkeys(choices, (800, 0))


@pytest.mark.parametrize("algorithm", lcgnet.ALGORITHMS)
def test_grc_refuses_the_backends_and_llrs_that_an_algorithm_lacks(algorithm):
    description = yaml.safe_load((ROOT / "grc" / "lcgnet_detector.block.yml").read_text())
    rules = [rule[2:-1].strip() for rule in description["asserts"] if "algorithm" in rule]
    kind = lcgnet.ALGORITHMS[algorithm]
    for backend in BACKENDS:
        for output in ("bits", "llrs"):
            values = {f"output{i}": output for i in range(5)}
            values |= {"algorithm": algorithm, "backend": backend, "num_outputs": 1}
            possible = backend in ("auto", *kind.backends) and (kind.soft or output == "bits")
            assert all(eval(rule, values) for rule in rules) == possible
