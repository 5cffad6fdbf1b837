# SPDX-License-Identifier: GPL-3.0-or-later
"""What was released keeps working: names, signatures, flags, block ids and GRC parameters."""

import pytest
from released_api import ROOT, faults, parameters, signature_faults, word_faults

LINES = [
    line
    for path in sorted(ROOT.glob("tests/fixtures/api-*.txt"))
    for line in path.read_text("utf-8").splitlines()
    if not line.startswith("#")
]
PARTS = {
    "library": (("lcgnet.", "lcgnet:"), None),
    "blocks": ("gnuradio.", "gnuradio.gr"),
    "training": ("lcgnet_training", "torch"),
    "commands": ("command ", None),
    "grc": ("block ", None),
}


@pytest.mark.parametrize("part", PARTS)
def test_the_released_interface_still_holds(part):
    start, needed = PARTS[part]
    if needed:
        pytest.importorskip(needed)
    lines = [line for line in LINES if line.startswith(start)]
    assert lines
    broken = [f"{line[:70]} -> {fault}" for line in lines for fault in faults(line)]
    assert not broken, "\n".join(broken)


def test_every_line_is_in_a_part():
    assert all(any(line.startswith(start) for start, _ in PARTS.values()) for line in LINES)


@pytest.mark.parametrize(
    ("now", "expected"),
    [
        (lambda a, b=1, *, c=2: 0, []),
        (lambda a=0, b=1, d=3, c=2, *, e=4: 0, []),
        (lambda a, b=1, **options: 0, []),
        (lambda a, *, c=2: 0, ["b is gone"]),
        (lambda a, b=1: 0, ["c is gone"]),
        (lambda b=1, a=0, *, c=2: 0, ["a has moved", "b has moved"]),
        (lambda a, d=3, b=1, *, c=2: 0, ["b has moved"]),
        (lambda a, *, b=1, c=2: 0, ["b has moved"]),
        (lambda a, /, b=1, *, c=2: 0, ["a has moved"]),
        (lambda a, b, *, c=2: 0, ["b has become required"]),
        (lambda a, b=1, *, c=2, d: 0, ["d has become required"]),
    ],
)
def test_a_signature_may_grow_but_not_shrink_or_move(now, expected):
    assert list(signature_faults("(a, b=, *, c=)", parameters(now))) == expected


@pytest.mark.parametrize(
    ("now", "holds"),
    [
        ("--a --b=x|y|z --c=... --d", True),
        ("--a --b=... --c=...!", True),
        ("--b=x|y --c=...!", False),
        ("--a --b=x --c=...!", False),
        ("--a=... --b=x|y --c=...!", False),
        ("--a --b=x|y --c=x!", False),
        ("--a --b=x|y --c=...! --d=...!", False),
    ],
)
def test_flags_may_grow_but_not_shrink(now, holds):
    assert holds != any(word_faults(["--a", "--b=x|y", "--c=...!"], now.split()))


@pytest.mark.parametrize(
    "line",
    [
        "lcgnet.absent:",
        "lcgnet: Detector Absent",
        "lcgnet.detector:Detector: absent",
        "lcgnet.detector:Detector.absent()",
        "lcgnet.snr:noise_variance(num_tx, snr_db, num_rx)",
        "command absent:",
        "command ber: --absent",
        "block lcgnet_absent:",
        "block lcgnet_detector: backend=absent",
    ],
)
def test_a_break_of_each_kind_is_found(line):
    assert faults(line)
