# SPDX-License-Identifier: GPL-3.0-or-later
"""Lists the public interface of a commit, and checks the present code against such a list.

  python tests/layout/released_api.py babf075 > tests/fixtures/api-0.1.0.txt

Making a list needs torch and GNU Radio. A line is one of these:

  module: NAME ...                    a module and its names, or a class and its attributes
  module:Class.method(a, b=, *, c=)   a signature, where = marks an optional argument
  command NAME: --flag --option=a|b   with =... for any value, and ! if it is required
  block ID: parameter choice=a|b      a GRC block
"""

import argparse
import ast
import dis
import importlib
import inspect
import os
import re
import subprocess
import sys
import tempfile
from functools import reduce
from itertools import pairwise
from pathlib import Path
from urllib.parse import quote

import yaml

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ("python/lcgnet", "python/gnuradio/lcgnet", "training/lcgnet_training")
OURS = ("lcgnet", "gnuradio.lcgnet")
P = inspect.Parameter


def is_public(dotted):
    return not any(part.startswith("_") for part in dotted.split("."))


def source_modules(root):
    """Each module's file, by its dotted name."""
    return {
        ".".join(path.relative_to(root).with_suffix("").parts[1:]).removesuffix(".__init__"): path
        for package in PACKAGES
        for path in sorted((root / package).rglob("*.py"))
    }


def defined_names(path):
    """What a module defines itself, as opposed to what it happens to import."""
    for node in ast.parse(path.read_text("utf-8")).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
            for target in getattr(node, "targets", None) or [node.target]:
                yield from (each.id for each in ast.walk(target) if isinstance(each, ast.Name))


def members(cls):
    """The methods, fields and instance attributes that our own classes give to `cls`."""
    names = set()
    for base in cls.__mro__:
        if base is cls or base.__module__.startswith(OURS):
            names.update(vars(base), inspect.get_annotations(base))
            for method in filter(inspect.isfunction, vars(base).values()):
                steps = list(dis.get_instructions(inspect.unwrap(method)))
                for before, step in pairwise(steps):
                    # From Python 3.13, one instruction may load two locals.
                    owner = before.argval if isinstance(before.argval, tuple) else [before.argval]
                    if step.opname == "STORE_ATTR" and "self" in owner[-1:]:
                        names.add(step.argval)
    protocols = ("__call__", "__len__", "__iter__", "__getitem__", "__enter__", "__add__")
    return sorted(name for name in names if is_public(name) or name in protocols)


def parameters(thing):
    """None where Python cannot tell, as for a function written in C."""
    if inspect.isclass(thing) and inspect.isfunction(thing.__init__):
        return parameters(thing.__init__)
    try:
        found = list(inspect.signature(thing).parameters.values())
    except (ValueError, TypeError):
        return None
    return found[1:] if found and found[0].name == "self" else found


def spell(found):
    bare = [P(p.name, p.kind, default=P.empty if p.default is P.empty else 0) for p in found]
    return str(inspect.Signature(bare)).replace("=0", "=")


def signature_faults(released, found):
    """Why a call that suited the `released` signature may not suit these parameters."""
    scope = {}
    exec(f"def released{released.replace('=', '=0')}: pass", scope)
    old, new = parameters(scope["released"]), {p.name: p for p in found}
    kinds = {p.kind for p in found}
    for index, was in enumerate(old):
        now = new.get(was.name)
        if was.kind in (P.VAR_POSITIONAL, P.VAR_KEYWORD):
            if was.kind not in kinds:
                yield f"{was} is gone"
        elif now is None:
            if was.kind != P.KEYWORD_ONLY or P.VAR_KEYWORD not in kinds:
                yield f"{was.name} is gone"
        elif now.kind not in (was.kind, P.POSITIONAL_OR_KEYWORD) or (
            was.kind != P.KEYWORD_ONLY and found.index(now) != index
        ):
            yield f"{was.name} has moved"
    required = {p.name for p in old if p.default is P.empty}
    for now in found:
        is_single = now.kind not in (P.VAR_POSITIONAL, P.VAR_KEYWORD)
        if is_single and now.default is P.empty and now.name not in required:
            yield f"{now.name} has become required"


def _choices(values):
    return "|".join(quote(str(value), safe="\"'()[],.:+") for value in values)


def command_words(name):
    parser = argparse.ArgumentParser(add_help=False)
    importlib.import_module(f"lcgnet.cli.{name}").add_arguments(parser)
    for action in parser._actions:
        value = "" if action.nargs == 0 else "=" + _choices(action.choices or ["..."])
        needed = action.required and action.nargs != "*"
        for flag in action.option_strings or [action.dest]:
            yield flag + value + "!" * needed


def commands():
    return list(importlib.import_module("lcgnet.cli")._COMMANDS)


def block_id(path):
    return yaml.safe_load(path.read_text("utf-8"))["id"]


def block_words(path):
    for each in yaml.safe_load(path.read_text("utf-8")).get("parameters", []):
        # Only an enum is held to its list. Any other field takes what is typed in it.
        is_closed = each.get("dtype") == "enum" and "options" in each
        yield each["id"] + ("=" + _choices(each["options"]) if is_closed else "")


def word_faults(released, present):
    """Why the flags or GRC parameters that are `present` refuse what the `released` ones took."""
    old, new = (
        {word.rstrip("!").partition("=")[0]: word for word in words}
        for words in (released, present)
    )
    for name, word in old.items():
        if name not in new:
            yield f"{name} is gone"
            continue
        was, now = (set(w.rstrip("!").partition("=")[2].split("|")) for w in (word, new[name]))
        if not (was <= now or (now == {"..."} and was != {""}) or (now == {""} and name[0] != "-")):
            yield f"{word} has become {new[name]}"
    for name, word in new.items():
        if word.endswith("!") and not old.get(name, "").endswith("!"):
            yield f"{name} has become required"


def describe(root):
    """The lines for the code in `root`, which must be what Python imports."""
    for module_name, path in source_modules(root).items():
        if not is_public(module_name):
            continue
        module = importlib.import_module(module_name)
        assert Path(module.__file__) == path, f"Python imports {module.__file__}, not {path}"
        defined = {*defined_names(path)}
        names = defined | {*getattr(module, "__all__", ())}
        names = sorted(name for name in names if is_public(name) or name == "__version__")
        yield " ".join([f"{module_name}:", *names])
        for name in names:
            thing = getattr(module, name)
            home = getattr(thing, "__module__", "")
            if callable(thing) and home.startswith(OURS):  # noqa: SIM102
                if name in defined or not is_public(home):
                    yield from _describe_callable(f"{module_name}:{name}", thing)
    for name in commands():
        yield " ".join([f"command {name}:", *command_words(name)])
    for path in sorted(root.glob("grc/*.block.yml")):
        yield " ".join([f"block {block_id(path)}:", *block_words(path)])


def _inherited_from_gnu_radio(cls):
    """A block has these whether or not we override them."""
    if not cls.__module__.startswith("gnuradio"):
        return []
    from gnuradio import gr

    return dir(gr.sync_block) + dir(gr.block_gateway) + dir(gr.hier_block2)


def _describe_callable(label, thing):
    if (found := parameters(thing)) is not None:
        yield label + spell(found)
    if inspect.isclass(thing):
        names = [name for name in members(thing) if name not in _inherited_from_gnu_radio(thing)]
        methods = [name for name in names if inspect.isroutine(getattr(thing, name, None))]
        methods = [name for name in methods if parameters(getattr(thing, name)) is not None]
        if attributes := [name for name in names if name not in methods]:
            yield " ".join([f"{label}:", *attributes])
        for name in methods:
            yield f"{label}.{name}{spell(parameters(getattr(thing, name)))}"


def faults(line):
    """How the present code breaks one line of a list."""
    if match := re.fullmatch(r"(command|block) (\S+):(.*)", line):
        kind, name, words = match.groups()
        path = ROOT / "grc" / f"{name}.block.yml"
        if kind == "command" and name in commands():
            return list(word_faults(words.split(), command_words(name)))
        if kind == "block" and path.exists() and block_id(path) == name:
            return list(word_faults(words.split(), block_words(path)))
        return [f"{name} is gone"]
    module, inner, rest = re.fullmatch(r"([\w.]+)(?::([\w.]+))?([:(].*)", line).groups()
    try:
        thing = reduce(getattr, inner.split(".") if inner else [], importlib.import_module(module))
    except (ImportError, AttributeError) as error:
        return [str(error)]
    if rest.startswith("("):
        if not callable(thing):
            return ["it cannot be called"]
        found = parameters(thing)
        return [] if found is None else list(signature_faults(rest, found))
    known = members(thing) if inspect.isclass(thing) else []
    return [f"{n} is gone" for n in rest[1:].split() if n not in known and not hasattr(thing, n)]


def main(commit):
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        code = (
            "import sys, pathlib, released_api; root = pathlib.Path.cwd()\n"
            "sys.path[:0] = [str(root / 'python'), str(root / 'training')]\n"
            "print(*released_api.describe(root), sep='\\n')"
        )
        print(f"# Made by: python tests/layout/released_api.py {commit}", flush=True)
        environment = os.environ | {"PYTHONPATH": str(Path(__file__).resolve().parent)}
        subprocess.run([sys.executable, "-c", code], cwd=folder, env=environment, check=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
