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
    (rates,) = through(counter, sent, sent ^ flips, max_items=cut)
    assert (counter.bits(), counter.bit_errors()) == (sent.size, flips.sum())
    assert counter.ber() == flips.mean()
    expected = [flips[:end][-(window or count) :].mean() for end in range(1, count + 1)]
    assert rates.ravel() == pytest.approx(expected)


def test_there_is_no_rate_before_the_first_bit():
    assert np.isnan(lcgnet.ber_counter().ber())
