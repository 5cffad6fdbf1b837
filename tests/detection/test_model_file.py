# SPDX-License-Identifier: GPL-3.0-or-later
import hashlib
import json
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from links import plain_model

import lcgnet
from lcgnet import ModelError, model_file
from lcgnet.atomic import atomic_write
from lcgnet.model_file import decode, encode

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "model-format-1.lcg"


def sealed(header, payload, version=1):
    """A file with a right checksum around any header, as only a faulty writer would make."""
    packed = zlib.compress(header if isinstance(header, bytes) else json.dumps(header).encode())
    size = 16 + len(packed) + len(payload) + 32
    body = model_file.MAGIC + struct.pack("<HII", version, len(packed), size) + packed + payload
    return body + hashlib.sha256(body).digest()


def opened(data):
    (length,) = struct.unpack_from("<I", data, 8)
    return json.loads(zlib.decompress(data[16 : 16 + length])), data[16 + length : -32]


def test_format_1_opens_whole():
    model = lcgnet.load_model(FORMAT_1)
    assert (model.kind, model.size, model.family, model.layers) == ("lcgnet-v", "2x8", "complex", 3)
    assert model.recipe == {"seed": 7, "note": "naïve"}
    assert model.tensors["alpha"].bits == 3
    assert model.tensor("alpha").ravel().tolist() == [(i % 5 + 1) / 4 for i in range(12)]
    assert model.tensor("beta").ravel().tolist() == [i / 64 for i in range(12)]


@given(st.integers(1, 8), st.integers(1, 5), st.integers(1, 9), st.integers(0, 99))
def test_quantized_tensors_survive_and_are_packed(bits, layers, width, seed):
    rng = np.random.default_rng(seed)
    indices = rng.integers(0, 1 << bits, (layers, width))
    tensor = lcgnet.Quantized(rng.standard_normal(1 << bits), indices, bits)
    model = lcgnet.Model("other", None, None, "real", {"a": tensor})
    data = encode(model)
    np.testing.assert_array_equal(decode(data).tensors["a"].indices, indices)
    assert decode(data).checksum == model.checksum
    assert len(opened(data)[1]) == 4 * (1 << bits) + -(-indices.size * bits // 8)


def test_every_truncation_and_bit_flip_is_refused():
    data = FORMAT_1.read_bytes()
    damaged = [data[:length] for length in range(len(data))] + [data + b"\0"]
    for bit in range(8 * len(data)):
        flipped = bytearray(data)
        flipped[bit // 8] ^= 1 << bit % 8
        damaged.append(bytes(flipped))
    for each in damaged:
        with pytest.raises(ModelError):
            decode(each)


json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner),
    max_leaves=4,
)


@settings(max_examples=400)
@given(st.data())
def test_a_fuzzed_header_is_refused_or_usable(data):
    header, payload = opened(FORMAT_1.read_bytes())
    table = data.draw(st.sampled_from([header, *header["tensors"]]))
    key = data.draw(st.sampled_from(sorted(table)))
    if data.draw(st.booleans()):
        table[key] = data.draw(json_values)
    else:
        del table[key]
    try:
        model = decode(sealed(header, payload))
        detector = lcgnet.Detector("lcgnet-v", "qpsk", model=model, num_tx=2, num_rx=8)
    except ModelError:
        return
    assert "lcgnet-v" in model.describe()
    assert np.isfinite(detector.detect(np.ones((1, 8)), np.eye(8, 2)[None], 0.1).estimates).all()


@given(st.binary(max_size=60), st.binary(max_size=120))
def test_fuzzed_bytes_are_refused(header, payload):
    with pytest.raises(ModelError):
        decode(sealed(header, payload))


def test_huge_claims_are_refused_before_allocating(tmp_path):
    header, payload = opened(FORMAT_1.read_bytes())
    header["tensors"][0]["shape"] = [1 << 20, 1 << 20]
    with pytest.raises(ModelError, match="over the limit"):
        decode(sealed(header, payload))
    with pytest.raises(ModelError, match="header is incomplete, or over"):
        decode(sealed(b" " * (2 << 20), b""))
    with open(tmp_path / "big.lcg", "wb") as file:
        file.truncate(1 << 30)
    with pytest.raises(ModelError, match="over the limit"):
        lcgnet.load_model(tmp_path / "big.lcg")
    with pytest.raises(ModelError, match="layers is 513, over the limit"):
        plain_model("lcgnet-s", 2, 8, layers=513)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"PK\x03\x04 a torch checkpoint", "not an LcgNet model"),
        (b"version https://git-lfs.github.com/spec/v1", "Git LFS"),
        (FORMAT_1.read_bytes().replace(b"\r\n", b"\n"), "text mode"),
        (FORMAT_1.read_bytes()[:100], "truncated"),
        (sealed(*opened(FORMAT_1.read_bytes()), version=2), "format version 2.*upgrade"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_error_names_the_file_and_the_cause(tmp_path, content, message):
    (tmp_path / "my modèl.lcg").write_bytes(content)
    with pytest.raises(ModelError, match=f"my modèl.lcg: .*{message}"):
        lcgnet.load_model(tmp_path / "my modèl.lcg")


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "kept"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("kept", "old")]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "v-32x64-qam", "num_tx": 16, "num_rx": 64}, "32x64.*16x64"),
        ({"model": "v-32x64-bpsk"}, "trained for real symbols"),
        ({"model": "s-32x64-qam"}, "kind lcgnet-s, but the algorithm is lcgnet-v"),
        ({"model": "v-32x64-qpsk"}, "no model file 'v-32x64-qpsk'"),
        ({"model": "v-4x16-qam", "num_tx": 3, "num_rx": 7}, "lcgnet train --tx 3 --rx 7"),
    ],
)
def test_a_model_that_does_not_fit_is_refused_at_once(arguments, message):
    with pytest.raises(ModelError, match=message):
        lcgnet.Detector("lcgnet-v", "qpsk", **arguments)
