# SPDX-License-Identifier: GPL-3.0-or-later
"""Sionna's LDPC code and iterative receiver, for ldpc.py and iteration.py.

`ask` runs this file in Sionna's own environment.
"""

import hashlib
import pickle
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
PYTHON = ROOT / ".venv-sionna" / "bin" / "python"
ANSWERS = ROOT / "build" / "sionna-answers"
Request = dict[str, Any]


def ask(python: Path, job: str, requests: list[Request]) -> list[np.ndarray]:
    """Run one of the functions below on each request. Answers are kept, but for times."""
    plain = [{name: _pack(value) for name, value in each.items()} for each in requests]
    messages = [pickle.dumps((job, each)) for each in plain]
    paths = [ANSWERS / f"{hashlib.sha256(message).hexdigest()[:24]}.npy" for message in messages]
    ANSWERS.mkdir(parents=True, exist_ok=True)
    work = [
        (job, each, str(path))
        for each, path in zip(plain, paths, strict=True)
        if job == "seconds" or not path.exists()
    ]
    if work:
        if not python.is_file():
            sys.exit(f"there is no {python}; docs/speed.md says how to add Sionna")
        subprocess.run([python, __file__], input=pickle.dumps(work), check=True)
    return [np.load(path) for path in paths]


def _pack(value: Any) -> Any:
    """Arrays as plain tuples, since the two environments may have different numpys."""
    is_array = isinstance(value, np.ndarray)
    return (value.tobytes(), value.dtype.str, value.shape) if is_array else value


def encode(bits: Any, n: int, rv: int, bits_per_symbol: int, bg: str | None) -> Any:
    return _encoder(bits.shape[1], n, bits_per_symbol, bg)(bits.float(), rv=[rv])[:, 0].byte()


def decode(llrs: Any, k: int) -> Any:
    """20 iterations of flooding belief propagation: Sionna's default."""
    from sionna.phy.fec.ldpc import LDPC5GDecoder

    decoder = LDPC5GDecoder(_encoder(k, llrs.shape[1]))
    return np.concatenate([decoder(part).byte() for part in llrs.split(max(1, 40_000 // k))])


def seconds(llrs: Any, k: int) -> float:
    """The time for a block, in the size of batch that suits Sionna best."""
    from sionna.phy.fec.ldpc import LDPC5GDecoder

    decoder, times = LDPC5GDecoder(_encoder(k, llrs.shape[1])), []
    for count in (1, 1, 4, 16):
        start = time.perf_counter()
        decoder(llrs[:count])
        times.append((time.perf_counter() - start) / count)
    return min(times)


def iterate(y: Any, h: Any, noise_var: float, points: Any, k: int, rounds: int) -> Any:
    """MMSE-PIC, whose prior is the posterior of 12 iterations. The last round has 20.

    y is (frames, channels, vectors, antennas), and h (frames, channels, antennas, users).
    """
    import torch
    from sionna.phy import mapping, mimo
    from sionna.phy.fec.ldpc import LDPC5GDecoder

    _, channels, vectors, antennas = y.shape
    users, m = h.shape[-1], len(points).bit_length() - 1
    constellation = mapping.Constellation("custom", m, points=points)
    detector = mimo.MMSEPICDetector("bit", "app", 1, "custom", m, constellation)
    encoder = _encoder(k, channels * vectors * m, m)
    soft = LDPC5GDecoder(encoder, hard_out=False, return_infobits=False, num_iter=12)
    hard = LDPC5GDecoder(encoder)
    covariance = noise_var * torch.eye(antennas, dtype=y.dtype).expand(channels * vectors, -1, -1)
    decoded = []
    for frame, matrices in zip(y.flatten(1, 2), h, strict=True):
        matrices = matrices.repeat_interleave(vectors, 0)
        prior = torch.zeros(len(frame), users, m)
        for done in range(1, rounds + 1):
            llrs = detector(frame, matrices, covariance, prior).transpose(0, 1).flatten(1)
            if done < rounds:
                prior = soft(llrs).reshape(users, -1, m).transpose(0, 1)
        decoded.append(hard(llrs).byte())
    return np.stack(decoded)


def _encoder(k: int, n: int, bits_per_symbol: int = 1, bg: str | None = None) -> Any:
    from sionna.phy.fec.ldpc import LDPC5GEncoder

    return LDPC5GEncoder(k, n, bits_per_symbol if bits_per_symbol > 1 else None, bg)


def main() -> None:
    import torch

    def unpack(value: Any) -> Any:
        if not isinstance(value, tuple):
            return value
        return torch.tensor(np.frombuffer(value[0], value[1]).reshape(value[2]))

    torch.set_num_threads(1)
    jobs = {job.__name__: job for job in (encode, decode, seconds, iterate)}
    with torch.inference_mode():
        for job, request, path in pickle.load(sys.stdin.buffer):
            np.save(path, jobs[job](**{name: unpack(value) for name, value in request.items()}))


if __name__ == "__main__":
    main()
