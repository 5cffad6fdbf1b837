# SPDX-License-Identifier: GPL-3.0-or-later
"""The `lcgnet` command.

Each command is a module of this package with `add_arguments(parser)` and `run(args)`, which
returns an exit status or None. Only the chosen command is imported. Its docstring is its help.
"""

import argparse
import importlib
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import lcgnet
from lcgnet import extras

_COMMANDS = {
    "train": "train a network and save it as a model file",
    "quantize": "shrink a model's step sizes to a few bits each",
    "export": "write a model as an ONNX graph",
    "inspect": "describe a model, or list the bundled ones",
    "ber": "measure error rates over a range of SNRs",
    "detect": "detect the symbols in files of received vectors and channels",
    "receive": "decode a multi-antenna OFDM recording",
    "reproduce": "check the results of the LcgNet paper",
    "doctor": "check the installation, and register the blocks with GRC",
}

# The shell's conventions: 2 for bad usage, 128 + the signal's number.
_BAD_INPUT, _INTERRUPTED, _BROKEN_PIPE = 2, 130, 141

_EPILOG = """`lcgnet COMMAND --help` describes a command, with examples.

The exit status is 1 if a check fails, 2 for bad input or a missing package (LCGNET_DEBUG=1 shows
the traceback), 130 after Ctrl-C, and 141 if the reader of the output goes away."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options
        )
        # Before Python 3.14, argparse takes "-4,0" and "-1e-3" for options.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf$)")


def _build_parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = _Parser(
        prog="lcgnet",
        description="Massive-MIMO detection with learned conjugate-gradient networks.",
        epilog=_EPILOG,
    )
    parser.add_argument("--version", action="version", version=f"gr-lcgnet {lcgnet.__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary)
        if name == chosen:
            module = importlib.import_module(f"{__name__}.{name}")
            command.description = module.__doc__
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def _run(arguments: list[str]) -> int:
    parser = _build_parser(arguments[0] if arguments else None)
    args = parser.parse_args(arguments)
    if args.command is None:
        parser.print_help()
        return 0
    return args.run(args) or 0


def _explain(error: Exception) -> str | None:
    """One line on a failure that the user can mend, or None for a fault of ours."""
    if isinstance(error, ImportError):
        return extras._explain(error)
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, MemoryError):
        return f"out of memory. {error}".strip()
    return str(error)


def _show_warning(message: Warning | str, *_where: Any, **_file: Any) -> None:
    print(f"lcgnet: warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status. LCGNET_DEBUG=1 keeps tracebacks."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            try:
                return _run(list(sys.argv[1:] if argv is None else argv))
            finally:
                sys.stdout.flush()
    except KeyboardInterrupt:
        print(file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:
        # Python flushes standard output again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except (ValueError, OSError, MemoryError, ImportError) as error:
        message = _explain(error)
        if message is None or os.environ.get("LCGNET_DEBUG"):
            raise
        print(f"lcgnet: error: {message}", file=sys.stderr)
        return _BAD_INPUT
