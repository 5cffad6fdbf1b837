# SPDX-License-Identifier: GPL-3.0-or-later
import pickle
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lcgnet import native
from lcgnet.fec import CRC16, CRC24A, CRC24B, LdpcCode, TransportCode
from lcgnet.fec.graph import LIFTING_SETS, lift


def send(code, count, snr_db, seed=0, bits=None):
    """Random blocks, and their LLRs after BPSK at this Es/N0."""
    rng = np.random.default_rng(seed)
    if bits is None:
        bits = rng.integers(0, 2, (count, code.k), np.uint8)
    mean = 4 * 10 ** (snr_db / 10)
    noise = rng.standard_normal((count, code.n), np.float32) * np.sqrt(2 * mean)
    return bits, (mean * (2.0 * code.encode(bits) - 1) + noise).astype(np.float32)


@pytest.fixture
def every_path():
    def paths():
        for path in native.simd_paths():
            native.force_simd_path(path)
            yield path

    yield paths
    native.force_simd_path(None)


@pytest.mark.parametrize("base_graph", [1, 2])
def test_every_lifting_gives_codewords(base_graph):
    assert len(LIFTING_SETS) == 51
    rng = np.random.default_rng(0)
    for z in LIFTING_SETS:
        graph = lift(base_graph, z)
        words = graph.encode(rng.integers(0, 2, (1, graph.information_columns * z), np.uint8))
        for row in range(len(graph.rows)):
            assert not (words[0, graph.positions(row)].sum(0) % 2).any()


@pytest.mark.parametrize(
    ("k", "n", "rv", "depth", "digest"),
    [
        (12, 30, 0, 1, 0x5DF8752F),
        (100, 300, 1, 2, 0xA05BD30E),
        (193, 400, 2, 4, 0x5DD2DE4D),
        (292, 330, 3, 6, 0x6A925FFB),
        (561, 2000, 0, 8, 0x26AF55BB),
        (641, 900, 1, 1, 0xA4DEB648),
        (3824, 5710, 2, 2, 0x6F78B348),
        (3824, 5700, 3, 4, 0xC42BAC2E),
        (3840, 15360, 0, 1, 0x7D2B9A26),
        (5000, 14000, 1, 1, 0xF7B1550E),
        (8448, 12672, 0, 6, 0x8E508A56),
        (8448, 9000, 3, 8, 0xBE69C6CF),
    ],
)
def test_words_are_those_of_sionnas_encoder(k, n, rv, depth, digest):
    """The digests are of LDPC5GEncoder's words in Sionna 2.2.0."""
    assert zlib.crc32(LdpcCode(k, n, rv, depth).encode(np.arange(k) ** 2 % 23 % 2)) == digest


@pytest.mark.parametrize("case", [0, 1, 3, 7])
@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_reference_transport_blocks(shared_data, case, backend):
    vector = np.load(shared_data / "nr" / "reference" / f"tb_testcase_{case}.npz")
    payload, plain, scrambled = vector["u_ref"], vector["c_ref_no_scr"], vector["c_ref"]
    for sent, scrambling in ((plain, None), (scrambled, (plain ^ scrambled)[0])):
        code = TransportCode(
            payload.size,
            sent.size,
            bits_per_symbol=int(vector["num_bits_per_symbol"]),
            layers=int(vector["num_layers"]),
            target_rate=float(vector["coderate"]),
            scrambling=scrambling,
            backend=backend,
        )
        assert np.array_equal(code.encode(payload), sent)
        out = code.decode(8.0 * sent - 4)
        assert out.crc_ok.all() and np.array_equal(out.bits, payload)
        assert np.array_equal(out.llrs > 0, sent)


@pytest.mark.parametrize(
    ("crc", "check"), [(CRC16, 0x31C3), (CRC24A, 0xCDE703), (CRC24B, 0x23EF52)]
)
def test_crcs_give_their_catalogued_check_values(crc, check):
    bits = np.unpackbits(np.frombuffer(b"123456789", np.uint8))[None]
    for parity in (crc.attach(bits)[:, 72:], crc.reference_parity(bits)):
        assert int.from_bytes(np.packbits(parity).tobytes(), "big") == check


@pytest.mark.parametrize(
    ("kind", "k", "n", "rv", "depth", "snr_db", "count"),
    [
        (LdpcCode, 12, 30, 0, 1, -2, 37),
        (LdpcCode, 40, 300, 1, 2, -7, 21),
        (LdpcCode, 100, 204, 0, 6, -1, 9),
        (LdpcCode, 300, 400, 0, 4, 1.5, 5),
        (LdpcCode, 1000, 3000, 3, 8, -3.5, 3),
        (LdpcCode, 2200, 2500, 0, 1, 3.4, 3),
        (TransportCode, 8500, 13004, 0, 4, 0.3, 2),
    ],
)
def test_kernels_match_the_reference(every_path, kind, k, n, rv, depth, snr_db, count):
    code, reference = (kind(k, n, rv, depth, backend=name) for name in ("native", "numpy"))
    bits, llrs = send(code, count, snr_db)
    llrs[0, :3] = np.nan, np.inf, -1e38
    assert np.array_equal(code.encode(bits), reference.encode(bits))
    earlier = kind(k, n, 2, depth).combine(send(kind(k, n, 2, depth), count, -15, 1, bits)[1])
    for buffer in (None, earlier):
        expected = reference.decode(llrs, buffer)
        for path in every_path():
            out = code.decode(llrs, buffer)
            for name in ("bits", "parity_ok", "crc_ok", "iterations"):
                assert np.array_equal(getattr(out, name), getattr(expected, name)), (path, name)
            np.testing.assert_allclose(out.llrs, expected.llrs, rtol=1e-5, atol=1e-4)
            assert np.array_equal(code.combine(llrs, buffer), reference.combine(llrs, buffer))


@given(
    st.sampled_from([LdpcCode, TransportCode]),
    st.integers(12, 8448),
    st.floats(0.05, 0.85),
    st.sampled_from([1, 2, 4, 6, 8]),
    st.sampled_from([1e-200, 1e-6, 0.3, 1, 2, 10, 1e6, 1e200, np.inf]),
)
def test_clean_llrs_of_any_size_decode(kind, k, rate, depth, size):
    code = kind(k, -(-int((k + 24) / rate) // depth) * depth, 0, depth)
    bits = np.random.default_rng(k).integers(0, 2, (2, k))
    out = code.decode(np.where(code.encode(bits), size, -size).astype(float))
    assert out.ok.all() and np.array_equal(out.bits, bits)
    assert np.isfinite(out.llrs).all()


@pytest.mark.parametrize("scale", [1e-4, 0.2, 1, 30, 1e12])
def test_noisy_llrs_decode_at_any_scale(scale):
    code = LdpcCode(1000, 2000)
    bits, llrs = send(code, 40, -0.7)
    assert np.array_equal(code.decode(llrs * scale).bits, bits)


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize("value", [0.0, -0.0, np.nan])
@pytest.mark.parametrize("k", [24, 9000])
def test_erasures_never_pass(backend, value, k):
    code = TransportCode(k, 4 * k, backend=backend)
    llrs = np.full((2, code.n), value)
    llrs[1, : k // 2] = -9  # Too few to decode, and they agree with the all-zero word.
    out = code.decode(llrs)
    assert not out.crc_ok.any() and not out.parity_ok.any()


def test_a_codeword_with_a_wrong_crc_fails():
    code, inner = TransportCode(100, 300), LdpcCode(116, 300)
    out = code.decode(8.0 * inner.encode(np.ones(116)) - 4)
    assert out.parity_ok and not out.crc_ok and not out.ok


def test_retransmissions_combine():
    bits, buffer, passed = None, None, []
    for rv in (0, 2, 3, 1):
        code = TransportCode(9000, 12000, rv, 4)
        bits, llrs = send(code, 4, -5.5, rv, bits)
        out = code.decode(llrs, buffer)
        buffer = code.combine(llrs, buffer)
        passed.append(out.crc_ok.mean())
    assert passed[:2] == [0, 0] and passed[3] == 1
    assert np.array_equal(out.bits, bits)


def test_shapes_are_kept_and_codes_pickle():
    code = pickle.loads(pickle.dumps(TransportCode(9001, 18000)))
    for lead in ((), (0,), (2, 1)):
        out = code.decode(8.0 * code.encode(np.ones((*lead, 9001), bool)) - 4)
        assert out.bits.shape == (*lead, 9001) and out.crc_ok.shape == lead
        assert out.bits.all() and out.crc_ok.all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LdpcCode(9000, 18000), "from 12 to 8448"),
        (lambda: LdpcCode(100.5, 200), "from 12 to 8448"),
        (lambda: LdpcCode(100, 100), "from 106 to"),
        (lambda: LdpcCode(100, 200, rv=4), "from 0 to 3"),
        (lambda: LdpcCode(100, 202, 0, 4), "such as 204"),
        (lambda: LdpcCode(4000, 8000, base_graph=2), "to 3840 for base graph 2"),
        (lambda: TransportCode(100, 110), "from 123 to"),
        (lambda: TransportCode(100, 0), "from 123 to"),
        (lambda: TransportCode(100, 200, target_rate=512), "between 0 and 1"),
        (lambda: LdpcCode(100, 200).encode(np.zeros(99)), r"\(\.\.\., 100\)"),
        (lambda: LdpcCode(100, 200).encode(np.full(100, 2, np.uint8)), "0 or 1"),
        (lambda: LdpcCode(100, 200).decode(np.zeros((200, 3))), r"\(\.\.\., 200\)"),
        (lambda: LdpcCode(100, 200).decode(np.zeros(200, np.uint8)), "signed"),
        (lambda: LdpcCode(100, 200).decode(np.zeros(200), np.zeros(5)), "soft buffer"),
    ],
)
def test_errors_give_the_valid_range(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("size", [9, 100, np.inf])
def test_sure_but_wrong_llrs_are_overturned(size):
    code = LdpcCode(1000, 3000)
    sent = code.encode(send(code, 3, 0)[0])
    llrs = np.where(sent ^ (np.arange(code.n) % 211 == 0), size, -size)
    out = code.decode(llrs, rescale=False)
    assert out.parity_ok.all() and np.array_equal(out.llrs > 0, sent)


def test_a_code_that_cannot_be_decoded_warns(recwarn):
    LdpcCode(100, 108)
    assert not recwarn
    with pytest.warns(RuntimeWarning, match="even without noise"):
        LdpcCode(100, 107)
