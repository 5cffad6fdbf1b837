# SPDX-License-Identifier: GPL-3.0-or-later
"""The layers of docs/architecture.md, checked against every import, inside functions too."""

import ast
import graphlib
import importlib.util
import re

import pytest
from released_api import ROOT, source_modules

# A module may import from its own line and from the lines above it.
LAYERS = [
    (0, "_constants _kernels _version native"),
    (1, "atomic batch bundled channels constellations extras files gaussian intervals limits"
        " mixed_constellation model model_file plotting rounding snr step_sizes threads"),
    (2, "lcgnet algorithms demapper detection detector fec graphs kernel_job noise system"),
    (2, "ofdm"),
    (3, "receiver"),
    (3, "nr"),
    (3, "sweep"),
    (4, "gnuradio.lcgnet lcgnet_training"),
    (5, "cli __main__"),
]  # fmt: skip
PLACES = {part: (rank, n) for rank, (n, parts) in enumerate(LAYERS) for part in parts.split()}
# These are imported by their own part and by the commands alone.
CONFINED = {"gnuradio": "gnuradio.lcgnet", "pmt": "gnuradio.lcgnet"}
CONFINED |= {"torch": "lcgnet_training", "lcgnet_training": "lcgnet_training"}
# What each folder of lib/ may include besides itself and arrays.h. The binding may include any.
KERNEL_FOLDERS = {
    "simd": [],
    "channels": ["simd"],
    "detect": ["simd"],
    "ofdm": ["simd", "detect"],
    "fec": ["simd"],
    "nr": ["simd", "detect", "ofdm"],
}


def part_of(module):
    """None for a module that is not ours."""
    top, _, rest = module.partition(".")
    if top == "lcgnet":
        return rest.partition(".")[0] or top
    return next((p for p in CONFINED.values() if f"{module}.".startswith(f"{p}.")), None)


def imported(text, package, modules):
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            for name in (f"{base}.{alias.name}" for alias in node.names):
                yield name if name in modules else base
        elif isinstance(node, ast.Call) and node.args:
            by_name = re.search(r"\b(require|import_module)$", ast.unparse(node.func))
            if by_name and isinstance(node.args[0], ast.Constant):
                yield node.args[0].value


def faults(graph):
    for module, targets in graph.items():
        part = part_of(module)
        if part not in PLACES:
            yield f"{module} has no layer"
            continue
        rank, layer = PLACES[part]
        for target in targets:
            is_higher = PLACES.get(part_of(target), (0, 0))[0] > rank
            if is_higher or (layer < 5 and CONFINED.get(target.partition(".")[0], part) != part):
                yield f"{module} imports {target}"
    try:
        graphlib.TopologicalSorter({m: set(t) - {m} for m, t in graph.items()}).prepare()
    except graphlib.CycleError as error:
        yield "a circle: " + ", ".join(sorted(set(error.args[1])))


def test_python_imports_follow_the_layers():
    modules, graph = source_modules(ROOT), {}
    for name, path in modules.items():
        package = name if path.stem == "__init__" else name.rpartition(".")[0]
        graph[name] = set(imported(path.read_text("utf-8"), package, modules))
    assert list(faults(graph)) == []


@pytest.mark.parametrize(
    ("module", "text", "expected"),
    [
        ("lcgnet.sweep.a", "import lcgnet.nr, lcgnet.receiver, lcgnet.fec", None),
        ("lcgnet.receiver.a", "import lcgnet.nr", "imports lcgnet.nr"),
        ("lcgnet.sweep.a", "def f():\n from gnuradio import gr", "imports gnuradio"),
        ("lcgnet.detector", "require('torch')", "imports torch"),
        ("gnuradio.lcgnet.a", "import lcgnet_training", "imports lcgnet_training"),
        ("lcgnet.files.a", "from ..cli import main", "imports lcgnet.cli"),
        ("lcgnet.stray", "", "has no layer"),
    ],
)
def test_a_wrong_import_is_found(module, text, expected):
    graph = {module: set(imported(text, module.rpartition(".")[0], []))}
    assert list(faults(graph)) == ([f"{module} {expected}"] if expected else [])


def test_a_circle_is_found():
    graph = {"lcgnet.model": ["lcgnet.snr"], "lcgnet.snr": ["lcgnet.model"]}
    assert list(faults(graph)) == ["a circle: lcgnet.model, lcgnet.snr"]


def test_kernel_includes_follow_their_folders():
    lib = ROOT / "lib"
    sources = [*lib.rglob("*.h"), *lib.rglob("*.cc")]
    assert sources
    for path in sources:
        folder = path.relative_to(lib).parts[0] if path.parent != lib else None
        assert folder is None or folder in KERNEL_FOLDERS, f"{path} has no layer"
        for name in re.findall(r'#\s*include\s*["<](.+?)[">]', path.read_text("utf-8")):
            assert not name.startswith(("gnuradio/", "pmt/")), f"{path} includes {name}"
            found = [p.resolve() for p in (path.parent / name, lib / name) if p.exists()]
            if found and folder:
                home = found[0].relative_to(lib).parts[0]
                assert home in ("arrays.h", folder, *KERNEL_FOLDERS[folder]), (
                    f"{path} includes {name}"
                )
