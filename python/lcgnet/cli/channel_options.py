# SPDX-License-Identifier: GPL-3.0-or-later
"""The flags that choose a channel model, shared by the commands that simulate one."""

from __future__ import annotations

import argparse
from typing import Any

from ..channels import CHANNELS, Channel, make_channel, option_names

# Channel option: (flag, type, placeholder, help).
_FLAGS: dict[str, tuple[str, type, str, str]] = {
    "path": ("--channel-file", str, "FILE", "replay these matrices, each scaled to unit power"),
    "variable": ("--variable", str, "NAME", "file: the array to read, if it holds several"),
    "axes": ("--axes", str, "ORDER", "file: the array's axes, such as rx,tx,count"),
    "correlation": ("--correlation", float, "R", "kronecker, tdl-a: between neighbours (0.5)"),
    "tx_correlation": ("--tx-correlation", float, "R", "the same, between users only"),
    "rx_correlation": ("--rx-correlation", float, "R", "the same, between antennas only"),
    "delay_spread": ("--delay-spread", float, "SECONDS", "tdl-a: RMS delay spread (30e-9)"),
    "doppler": ("--doppler", float, "HZ", "tdl-a: largest Doppler shift (5)"),
    "estimation_error_db": (
        "--estimation-error",
        float,
        "DB",
        "error in the receiver's H, relative to H, such as -20 (none)",
    ),
}


def add_channel_arguments(parser: argparse.ArgumentParser, estimation_error: bool = True) -> None:
    """Add ``--channel`` and the flags of each model."""
    group = parser.add_argument_group("channel")
    group.add_argument(
        "--channel",
        choices=list(CHANNELS),
        help="the model (rayleigh, or the first that takes the flags given)",
    )
    for option, (flag, kind, placeholder, text) in _FLAGS.items():
        if estimation_error or option != "estimation_error_db":
            group.add_argument(
                flag, dest=f"channel_{option}", type=kind, metavar=placeholder, help=text
            )


def _given_options(args: argparse.Namespace) -> dict[str, Any]:
    values = {option: getattr(args, f"channel_{option}", None) for option in _FLAGS}
    return {option: value for option, value in values.items() if value is not None}


def channel_is_given(args: argparse.Namespace) -> bool:
    """Whether any of the channel flags was used."""
    return bool(args.channel or _given_options(args))


def channel_settings(args: argparse.Namespace) -> tuple[str, dict[str, Any]]:
    """The name and options for :func:`lcgnet.channels.make_channel` that the flags ask for."""
    options = _given_options(args)
    fitting = [name for name in CHANNELS if set(options) <= set(option_names(name))]
    name = args.channel or (fitting[0] if fitting else "file")
    for option in options:
        if option not in option_names(name):
            takers = " or ".join(other for other in CHANNELS if option in option_names(other))
            raise ValueError(f"{_FLAGS[option][0]} is for the {takers} channel, not for {name}")
    if name == "file" and "path" not in options:
        raise ValueError("--channel file needs --channel-file FILE")
    return name, options


def channel_from_arguments(
    args: argparse.Namespace, num_tx: int, num_rx: int, seed: int = 0
) -> Channel:
    """Build the channel that the flags ask for."""
    name, options = channel_settings(args)
    return make_channel(name, num_tx, num_rx, seed, **options)
