# SPDX-License-Identifier: GPL-3.0-or-later
"""A simulated recording, for trying the receiver before there is a real one."""

from __future__ import annotations

import tempfile

import numpy as np

from lcgnet.ofdm.frame_file import load_frame
from lcgnet.ofdm.modulation import modulate
from lcgnet.ofdm.multipath import MultipathChannel
from lcgnet.ofdm.recording import Recording

_USERS, _FRAMES, _GAP = 2, 4, 200


def demo_samples(num_rx: int = 8) -> np.ndarray:
    """Four default frames from two users over TDL-A, (count, Nr). Their bytes are lines of text."""
    frame = load_frame(users=_USERS)
    size = _FRAMES * frame.bits // 8
    texts = [
        "".join(
            f"User {user} says {line**2 * 7919 + user:x} in line {line}.\n"
            for line in range(size // 20)
        )
        for user in range(_USERS)
    ]
    bits = np.unpackbits([np.frombuffer(text.encode(), np.uint8, size) for text in texts], axis=1)
    symbols = frame.constellation.modulate(bits).T.reshape(_FRAMES, -1, _USERS)
    sent = [np.pad(modulate(frame, each), ((_GAP, _GAP), (0, 0))) for each in symbols]
    channel = MultipathChannel(
        _USERS, num_rx, 25, frequency_offsets=[3e-4, 3.5e-4], delays=[0, 1.5]
    )
    return channel(np.concatenate(sent)).astype(np.complex64)


def demo_recording(num_rx: int = 8) -> Recording:
    """`demo_samples`, as a recording."""
    with tempfile.NamedTemporaryFile(suffix=".npy") as file:
        np.save(file, demo_samples(num_rx))
        file.flush()
        return Recording(file.name)
