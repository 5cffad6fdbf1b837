# SPDX-License-Identifier: GPL-3.0-or-later
"""Find a model: by path, by bundled name, or as the bundled one that fits a job."""

import os
import re
from functools import cache
from pathlib import Path

from lcgnet.model import Model, ModelError
from lcgnet.model_file import read_model
from lcgnet.step_sizes import KINDS, computed_model

FOLDER = Path(__file__).with_name("models")
SUFFIX = ".lcg"

_SIZED_NAME = re.compile(r"([sv])-([1-9][0-9]{0,8})x([1-9][0-9]{0,8})-(bpsk|qam)")


def bundled_models() -> list[str]:
    """The names of the models that come with the module."""
    return sorted(path.stem for path in FOLDER.glob(f"*{SUFFIX}"))


def load_model(source: str | os.PathLike[str] | Model) -> Model:
    """Load a model file, or a bundled model by name. A file that exists comes first.

    LcgNetV and LcgNetS have a name at every size, such as "v-4x8-qam". Where no trained model is
    bundled under it, the step sizes are computed.
    """
    if isinstance(source, Model):
        return source
    if not isinstance(source, str | os.PathLike):
        raise ModelError(f"a model is a path or a bundled name, not {source!r:.60}")
    name = os.fspath(source)
    path = Path(os.path.expanduser(name))
    if name in bundled_models() and not os.path.isfile(path):
        return _load_bundled(name)
    if not os.path.isfile(path) and (sized := _SIZED_NAME.fullmatch(name)):
        family = "real" if sized[4] == "bpsk" else "complex"
        return fitting_model(f"lcgnet-{sized[1]}", family, int(sized[2]), int(sized[3]))
    if not os.path.exists(path):
        raise ModelError(
            f"there is no model file {name!r}, and no bundled model of that name; "
            "`lcgnet inspect` lists the bundled ones"
        )
    return read_model(path)


def fitting_model(kind: str, family: str, num_tx: int, num_rx: int) -> Model:
    """The bundled model for this size or for every size, or else a computed one.

    For a kind that has neither, the error says how to train one.
    """
    prefix, suffix = kind.removeprefix("lcgnet-"), "bpsk" if family == "real" else "qam"
    names = bundled_models()
    for name in (f"{prefix}-{num_tx}x{num_rx}-{suffix}", f"{prefix}-any"):
        if name in names:
            return _load_bundled(name)
    if kind in KINDS:
        return computed_model(kind, family, num_tx, num_rx)
    sizes = [n.split("-")[1] for n in names if n.startswith(f"{prefix}-") and n.endswith(suffix)]
    raise ModelError(
        f"no bundled {kind} model fits {num_tx}x{num_rx} "
        f"(bundled sizes: {', '.join(sizes) or 'none'}). Make one with "
        f"`{train_command(kind, family, num_tx, num_rx)}` and pass that file as the model"
    )


def train_command(kind: str, family: str, num_tx: int, num_rx: int) -> str:
    """The command that trains a model for this job."""
    constellation, suffix = ("bpsk", "bpsk") if family == "real" else ("16qam", "qam")
    return (
        f"lcgnet train --tx {num_tx} --rx {num_rx} --algorithm {kind} "
        f"--constellation {constellation} "
        f"-o {kind.removeprefix('lcgnet-')}-{num_tx}x{num_rx}-{suffix}{SUFFIX}"
    )


@cache
def _load_bundled(name: str) -> Model:
    return read_model(FOLDER / f"{name}{SUFFIX}")
