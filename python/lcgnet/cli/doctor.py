# SPDX-License-Identifier: GPL-3.0-or-later
"""Check the installation: numpy, SIMD kernels, a short flowgraph, and what GRC loads and runs.

The exit status is 1 if a check fails. --fix writes only under your home folder.
"""

import argparse
import importlib.util
import json
import platform
import re
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import lcgnet
from lcgnet import extras, native
from lcgnet.cli import _grc
from lcgnet.cli._table import print_table

_OK, _NOTE, _FAIL = "ok", "note", "FAIL"
_FIX = "run `lcgnet doctor --fix`"
_FLOWGRAPH = """
import json, sys
sys.path[:0] = sys.argv[1:]
from gnuradio.lcgnet._flowgraphs.self_test import self_test
print(json.dumps(self_test()))
"""

Finding = tuple[str, str, str]  # verdict, subject, detail


def add_arguments(parser: argparse.ArgumentParser) -> None:
    action = parser.add_mutually_exclusive_group()
    action.add_argument(
        "--fix", action="store_true", help="make this installation's blocks work in GRC"
    )
    action.add_argument("--unregister", action="store_true", help="undo --fix")


def run(args: argparse.Namespace) -> int:
    if args.fix or args.unregister:
        before = _required_companion()
        removed = before.unregister()
        if args.unregister:
            print("\n".join(f"Removed {path}" for path in removed) or "Nothing was registered.")
            return 0
        # Look again without the old registration, which may have hidden a working installation.
        written = (_required_companion() if removed else before).register()
        for path in written:
            print(f"Wrote {path}")
        print("Restart GRC if it is open.\n" if written else "Nothing to register.\n")

    findings = [*_check_library(), *_check_gnuradio(fixed=args.fix), *_check_packages()]
    print_table(findings, "<<<")
    return int(any(verdict == _FAIL for verdict, _, _ in findings))


def _required_companion() -> _grc.Companion:
    companion = _grc.find_companion()
    if companion is None:
        raise ValueError(
            "there is no gnuradio-companion or grcc on PATH: install GNU Radio 3.10 "
            "(Debian, Ubuntu: sudo apt install gnuradio)"
        )
    return companion


def _check_library() -> Iterator[Finding]:
    yield _OK, "gr-lcgnet", f"{lcgnet.__version__} in {_grc.MODULES}"
    yield _OK, "Python", f"{platform.python_version()}, {sys.executable}"
    try:
        yield _check_kernels()
        yield _check_detection()
    except ValueError as error:
        yield _FAIL, "detection", str(error)


def _check_kernels() -> Finding:
    if native.available():
        return _OK, "SIMD", f"{native.simd_path()}, of {', '.join(native.simd_paths())}"
    note = Path(lcgnet.__file__).with_name("_without_kernels.txt")
    reason = native.unavailable_reason().partition("; `lcgnet doctor`")[0]
    if note.exists():
        reason = f"the kernels were not built: {note.read_text().strip()}"
    return _FAIL, "SIMD", f"{reason}. Detection uses numpy until you install gr-lcgnet again"


def _check_detection() -> Finding:
    rng = np.random.default_rng(0)
    h = rng.normal(size=(50, 16, 4)) + 1j * rng.normal(size=(50, 16, 4))
    sent = rng.choice(lcgnet.as_constellation("qpsk").points, (50, 4))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # the SIMD check reports a fallback
        detector = lcgnet.Detector("lcgnet-v", "qpsk")
    errors = np.count_nonzero(
        detector.detect((h @ sent[..., None])[..., 0], h, 0.01).symbols != sent
    )
    models = len([lcgnet.load_model(name) for name in lcgnet.bundled_models()])
    detail = f"{errors} errors in {sent.size} noiseless symbols; {models} bundled models load"
    return _FAIL if errors else _OK, "detection", detail


def _check_gnuradio(fixed: bool) -> Iterator[Finding]:
    try:
        companion = _grc.find_companion(load=True)
    except ValueError as error:
        yield _FAIL, "GNU Radio", f"{error}. A numpy installed with pip is the usual cause"
        return
    if companion is None:
        yield _OK, "numpy", np.__version__
        yield _NOTE, "GNU Radio", "not on PATH; the library works without it, but not the blocks"
        return
    yield _check_version(companion)
    yield from _check_own_interpreter(companion)
    yield _check_descriptions(companion, fixed)
    yield _check_run_button(companion, fixed)
    try:
        _grc.ask(companion.python, "import gi; gi.require_version('Gtk', '3.0')")
    except ValueError:
        yield _NOTE, "GRC window", "needs GTK 3 (Debian, Ubuntu: sudo apt install gir1.2-gtk-3.0)"


def _check_version(companion: _grc.Companion) -> Finding:
    series = tuple(map(int, re.findall(r"\d+", companion.version)[:2]))
    detail = f"{companion.version}, {companion.python}"
    if series == (3, 10):
        return _OK, "GNU Radio", detail
    if series and series < (3, 10):
        return _FAIL, "GNU Radio", f"{detail}; needs 3.10"
    return _NOTE, "GNU Radio", f"{detail}; gr-lcgnet was made for 3.10"


def _check_own_interpreter(companion: _grc.Companion) -> Iterator[Finding]:
    """Whether the blocks work here too, as the commands that run flowgraphs need."""
    if not (importlib.util.find_spec("gnuradio") and importlib.util.find_spec("gnuradio.gr")):
        yield _OK, "numpy", np.__version__
        venv = f"{companion.python} -m venv --system-site-packages FOLDER"
        yield _NOTE, "blocks", f"this Python cannot see GNU Radio; one made by `{venv}` can"
        return
    detail = f"{np.__version__}; GNU Radio's is {companion.numpy}"
    if np.__version__.split(".")[0] > companion.numpy.split(".")[0]:
        undo = f"{sys.executable} -m pip install numpy=={companion.numpy}"
        yield _FAIL, "numpy", f"{detail}, and it cannot run on this one: {undo}"
    else:
        yield _OK, "numpy", detail
    # In another process, since GNU Radio may crash on the wrong numpy.
    try:
        report = _run_flowgraph(sys.executable, str(_grc.MODULES))
    except ValueError as error:
        yield _FAIL, "blocks", str(error)
        return
    yield _OK, "blocks", f"a flowgraph carried {report['bits']:,} bits with no error"
    for loss in report["losses"]:
        yield _NOTE, "stock behaviour", loss


def _run_flowgraph(python: str, *folders: str) -> dict[str, Any]:
    try:
        return dict(json.loads(_grc.ask(python, _FLOWGRAPH, *folders)))
    except ValueError as error:
        raise ValueError(f"{python} cannot run a flowgraph of our blocks: {error}") from None


def _check_descriptions(companion: _grc.Companion, fixed: bool) -> Finding:
    own, used = _grc.own_descriptions(), companion.descriptions()
    if not own:
        return _FAIL, "GRC blocks", "their descriptions are missing: install gr-lcgnet again"
    outdated = companion.outdated_descriptions()
    if not outdated:
        ids = [file.name.removesuffix(".block.yml") for file in own if ".block." in file.name]
        if refused := [name for name in ids if name not in companion.loaded]:
            return _FAIL, "GRC blocks", f"GRC finds but does not load {', '.join(refused)}"
        return _OK, "GRC blocks", f"GRC loads {len(ids)} from {used[own[0].name].parent}"
    name = outdated[0].name
    if name in used:
        advice = "remove that installation" if fixed else _FIX
        return _FAIL, "GRC blocks", f"{used[name]} is from another version: {advice}"
    return _FAIL, "GRC blocks", f"{name} is not in {', '.join(companion.block_paths)}: {_FIX}"


def _check_run_button(companion: _grc.Companion, fixed: bool) -> Finding:
    subject = "GRC's Run"
    if companion.imports_this_module():
        if companion.without_kernels and native.available():
            advice = f"Install gr-lcgnet in a venv made from {companion.python}"
            return _FAIL, subject, f"{companion.without_kernels.partition(';')[0]}. {advice}"
        try:
            _run_flowgraph(companion.python)
        except ValueError as error:
            return _FAIL, subject, str(error)
        return _OK, subject, f"{companion.python} runs a flowgraph with this installation"
    if companion.module:
        problem = f"imports another installation, {Path(companion.module).parent}"
        advice = "remove that one" if fixed else _FIX
    else:
        problem = f"cannot import the blocks ({companion.import_error})"
        advice = f"add {_grc.MODULES} to PYTHONPATH" if fixed else _FIX
    return _FAIL, subject, f"{companion.python} {problem}: {advice}"


def _check_packages() -> Iterator[Finding]:
    present = [name for name in extras._OPTIONAL if importlib.util.find_spec(name)]
    yield _OK, "packages", ", ".join(present) or "numpy alone"
    absent = [name for name in extras._OPTIONAL if name not in present]
    if absent:
        advice = "a command that needs one says how to install it"
        yield _NOTE, "not installed", f"{', '.join(absent)}; {advice}"
