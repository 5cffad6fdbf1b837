# SPDX-License-Identifier: GPL-3.0-or-later
"""The bit error counter."""

import numpy as np
import pytest
from gnuradio import lcgnet
from hypothesis import given, settings
from hypothesis import strategies as st

from flowgraph_tools import through


@settings(max_examples=15)
@given(
    vlen=st.integers(1, 9),
    count=st.integers(1, 60),
    window=st.none() | st.integers(1, 20),
    cut=st.sampled_from([None, 1, 7]),
)
def test_injected_errors_are_counted_exactly(vlen, count, window, cut):
    rng = np.random.default_rng(count)
    sent = rng.integers(0, 2, (count, vlen), np.uint8)
    flips = rng.random(sent.shape) < 0.2
    counter = lcgnet.ber_counter(vlen, window)
    rates, _ = through(counter, sent, sent ^ flips, max_items=cut)
    assert (counter.bits(), counter.bit_errors()) == (sent.size, flips.sum())
    assert counter.ber() == flips.mean()
    expected = [flips[:end][-(window or count) :].mean() for end in range(1, count + 1)]
    assert rates.ravel() == pytest.approx(expected)


def test_there_is_no_rate_before_the_first_bit():
    assert np.isnan(lcgnet.ber_counter().ber())


def link(shape, rate=0.1):
    rng = np.random.default_rng(1)
    return rng.integers(0, 2, shape, np.uint8), rng.random(shape) < rate


@pytest.mark.parametrize("packed", [False, True])
def test_each_user_is_reported(packed):
    sent, flips = link((50, 4, 3, 2), np.array([0, 0.1, 0.4])[:, None])
    streams = [bits.reshape(50, 24) for bits in (sent, sent ^ flips)]
    streams = [np.packbits(bits, axis=1) if packed else bits for bits in streams]
    counter = lcgnet.ber_counter(streams[0].shape[1], 7, packed=packed, num_tx=3, bits_per_symbol=2)
    overall, users = through(counter, *streams, max_items=9)
    assert counter.bits() == sent.size
    assert counter.user_bit_errors() == list(flips.sum(axis=(0, 1, 3)))
    assert counter.user_ber() == pytest.approx(flips.mean(axis=(0, 1, 3)))
    assert users[-1] == pytest.approx(flips[-7:].mean(axis=(0, 1, 3)))
    assert overall[-1] == pytest.approx(flips[-7:].mean())


@settings(max_examples=25)
@given(
    delay=st.integers(-300, 300),
    count=st.sampled_from([100, 700]),  # shorter and longer than the stretch that is searched
    packed=st.booleans(),
    cut=st.sampled_from([None, 13]),
)
def test_the_delay_is_found_and_no_error_is_lost(delay, count, packed, cut):
    sent, flips = link((count, 2, 8))
    streams = [sent.reshape(count, 16), np.roll(sent ^ flips, delay).reshape(count, 16)]
    streams = [np.packbits(bits, axis=1) if packed else bits for bits in streams]
    counter = lcgnet.ber_counter(
        streams[0].shape[1], packed=packed, num_tx=2, bits_per_symbol=8, max_delay=300
    )
    rates, _ = through(counter, *streams, max_items=cut)
    lost = -(-abs(delay) // 16)
    compared = flips[: count - lost] if delay >= 0 else flips[lost:]
    assert (counter.delay(), counter.bits()) == (delay, compared.size)
    assert counter.user_bit_errors() == list(compared.sum(axis=(0, 2)))
    assert rates[0] == 0.5
    assert rates[-1] == pytest.approx(compared.mean() if count == 700 else 0.5)


def test_a_repeating_pattern_gets_its_smallest_delay():
    sent = np.tile(link(127)[0], 80)[:, None]
    counter = lcgnet.ber_counter(max_delay=1000)
    through(counter, sent, np.concatenate([np.zeros((5, 1), np.uint8), sent[:-5]]))
    assert (counter.delay(), counter.bits(), counter.bit_errors()) == (5, len(sent) - 5, 0)


def test_the_search_goes_on_until_the_link_comes_up():
    sent, _ = link((30_000, 1))
    received = np.roll(sent, 40)
    received[:12_000] = 0
    counter = lcgnet.ber_counter(max_delay=50)
    through(counter, sent, received)
    assert counter.delay() == 40 and 15_000 < counter.bits() < 22_000


@pytest.mark.parametrize("share_of_ones", [0, 0.02, 0.5])
def test_unrelated_streams_get_no_delay_and_no_rate(share_of_ones, caplog):
    streams = link((2, 2000, 16), share_of_ones)[1].astype(np.uint8)
    counter = lcgnet.ber_counter(16, max_delay=500)
    through(counter, *streams)
    assert counter.delay() is None and np.isnan(counter.ber())
    assert "found no delay" in caplog.text


def test_an_item_must_hold_whole_vectors():
    with pytest.raises(ValueError, match=r"8 bits .* 3 users"):
        lcgnet.ber_counter(1, packed=True, num_tx=3)
