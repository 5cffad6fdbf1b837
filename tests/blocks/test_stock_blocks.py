# SPDX-License-Identifier: GPL-3.0-or-later
"""Our blocks beside GNU Radio's own: constellation labels, and tags."""

import numpy as np
import pytest
from gnuradio import blocks, digital, gr, lcgnet
from hypothesis import given, settings
from hypothesis import strategies as st

from flowgraph_tools import items, run, source, through
from link_tools import tag, tags

QAM = digital.constellation_16qam()
CODED = digital.constellation_calcdist([1, 1j, -1, -1j], [0, 1, 3, 2], 4, 1)


def stock_link(sent_with, detected_with, with_map=False, snr_db=30, count=1000):
    width, top = sent_with.bits_per_symbol(), gr.top_block()
    bits = source(np.random.default_rng(0).integers(0, 2, count * 2 * width, np.uint8))
    counter = lcgnet.ber_counter()
    channel = lcgnet.mimo_channel(2, 8, snr_db)
    detector = lcgnet.detector("lmmse", detected_with, 2, 8, None, outputs="bits")
    top.connect(
        bits,
        blocks.pack_k_bits_bb(width),
        *([digital.map_bb(sent_with.pre_diff_code())] if with_map else []),
        digital.constellation_encoder_bc(sent_with.base()),
        blocks.stream_to_vector(gr.sizeof_gr_complex, 2),
        channel,
        detector,
        blocks.vector_to_stream(1, 2 * width),
        (counter, 1),
    )
    top.connect((channel, 1), (detector, 1))
    top.connect(bits, counter)
    run(top)
    return counter


@pytest.mark.parametrize("snr_db", [8, 30])
@pytest.mark.parametrize(("sent", "detected", "last"), [(QAM, "16qam", 15), (CODED, CODED, 3)])
def test_other_labels_get_a_hint(sent, detected, last, snr_db, caplog):
    counter = stock_link(sent, detected, snr_db=snr_db)
    assert counter.ber() > 0.2
    assert f"labels 0 to {last} arrive as" in counter.hint()
    assert caplog.text.count("the symbols are right") == 1


@pytest.mark.parametrize(("qam", "with_map"), [(QAM, False), (CODED, True)])
def test_the_wiring_in_the_manual_has_no_errors(qam, with_map):
    assert stock_link(qam, qam, with_map).bit_errors() == 0


@pytest.mark.parametrize("count", [3, 40, 1000])
@pytest.mark.parametrize("snr_db", [-30, -3, 5])
def test_noise_gets_no_hint(snr_db, count):
    assert stock_link(QAM, QAM, snr_db=snr_db, count=count).hint() is None


@settings(max_examples=12)
@given(width=st.integers(1, 8), seed=st.integers(0, 99), noise=st.integers(0, 1))
def test_any_table_is_found_even_late_in_a_stream(width, seed, noise):
    rng = np.random.default_rng(seed)
    labels = rng.integers(1 << width, size=(400_000 // width, 1), dtype=np.uint8)
    table = np.roll(np.arange(1 << width, dtype=np.uint8), 1)
    sent, received = (np.unpackbits(x, axis=1)[:, -width:] for x in (labels, table[labels]))
    received[: noise * 70_000 // width] = 0
    counter = lcgnet.ber_counter(width)
    through(counter, sent, received)
    assert "arrive as " + ", ".join(map(str, table[:16])) in counter.hint()


def test_each_user_may_have_its_own_width_and_one_of_them_other_labels():
    sent = np.random.default_rng(0).integers(0, 2, (500, 2, 7), np.uint8)
    received = sent.copy()
    received[..., 2] ^= 1
    counter = lcgnet.ber_counter(14, num_tx=3, bits_per_symbol=[2, 4, 1])
    overall, each = through(counter, sent, received)
    assert counter.user_ber() == each[-1].tolist() == [0, 0.25, 0]
    assert overall[-1] == pytest.approx(1 / 7)
    assert "labels 0 to 15 arrive as 8, 9" in counter.hint()
    with pytest.raises(ValueError, match="lists 2 users, but num_tx is 3"):
        lcgnet.ber_counter(14, num_tx=3, bits_per_symbol=[2, 4])


@settings(max_examples=25)
@given(
    streams=st.integers(1, 3),
    vectors=st.sampled_from([1, 2, 6, 7, 5000]),
    width=st.integers(1, 6),
    places=st.lists(st.tuples(st.integers(0, 2), st.floats(0, 1)), max_size=8),
)
def test_merge_puts_a_tag_on_the_item_that_holds_its_value(streams, vectors, width, places):
    length = 5 * vectors * width
    places = [(stream % streams, int(share * (length - 1))) for stream, share in places]
    values = np.arange(streams * length, dtype=np.float32).reshape(streams, length)
    top, merge = gr.top_block(), lcgnet.merge_streams(4, streams, vectors, width)
    sink = blocks.vector_sink_f(streams * vectors * width)
    for stream, row in enumerate(values):
        marks = [tag(at, "value", int(row[at])) for on, at in sorted(places) if on == stream]
        top.connect(source(row, marks), (merge, stream))
    top.connect(merge, sink)
    run(top)
    merged = items(sink)
    assert np.array_equal(merged.ravel(), values.reshape(streams, -1, width).swapaxes(0, 1).ravel())
    assert len(tags(sink)) == len(places)
    assert all(value in merged[offset] for offset, _, value in tags(sink))
