# SPDX-License-Identifier: GPL-3.0-or-later
"""lcgnet.files: what an array's axes mean."""

import re
import shlex

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from lcgnet.channels import Replay
from lcgnet.files import load_channels, load_samples


def numbered(*shape):
    return (np.arange(np.prod(shape)) * (1 + 2j) + 1j).reshape(shape).astype("c8")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    def save(array, suffix=".npy"):
        path = tmp_path_factory.mktemp("axes") / f"h{suffix}"
        scipy.io.savemat(path, {"H": array}) if suffix == ".mat" else np.save(path, array)
        return path

    return save


@given(
    sizes=st.tuples(st.integers(1, 5), st.integers(3, 5), st.integers(1, 3)),
    order=st.permutations(range(4)),
    joins=st.lists(st.sampled_from(",*"), min_size=3, max_size=3),
)
def test_any_named_order_is_undone(saved, sizes, order, joins):
    h = numbered(*sizes)
    names = [("count", "rx", "tx", "part")[axis] for axis in order]
    axes = "".join(name + join for name, join in zip(names, [*joins, ""], strict=True))
    lengths = dict(count=sizes[0], rx=sizes[1], tx=sizes[2], part=2)
    shape = [np.prod([lengths[name] for name in axis.split("*")]) for axis in axes.split(",")]
    stored = np.stack([h.real, h.imag], -1).transpose(order).reshape(shape)
    loaded = load_channels(saved(stored), axes=axes, num_rx=sizes[1], num_tx=sizes[2])
    np.testing.assert_array_equal(loaded, h)


def test_a_mat_file_that_fits_both_orders_lists_them(saved):
    h = numbered(8, 4, 3)
    path = saved(h, ".mat")
    with pytest.raises(ValueError, match="8×4×3") as refusal:
        load_channels(path)
    offered = re.findall(r"--axes (\S+) for (\d+) of (\d+) antennas × (\d+)", str(refusal.value))
    assert [axes for axes, *_ in offered] == ["rx,tx,count", "count,rx,tx"]
    for axes, *shape in offered:
        assert load_channels(path, axes=axes).shape == tuple(map(int, shape))
    np.testing.assert_array_equal(load_channels(path, num_rx=8), h.transpose(2, 0, 1))
    np.testing.assert_array_equal(load_channels(path, num_rx=4), h)


def test_matlabs_order_in_a_numpy_file_needs_the_sizes(saved):
    h = numbered(8, 4, 30)
    with pytest.raises(ValueError, match="--axes rx,tx,count"):
        load_channels(saved(h))
    loaded = load_channels(saved(h), num_tx=4, num_rx=8)
    np.testing.assert_array_equal(loaded, h.transpose(2, 0, 1))


@pytest.mark.parametrize("sizes", [{}, {"num_tx": 4, "num_rx": 8}])
def test_a_transposed_channel_is_never_guessed(saved, sizes):
    with pytest.raises(ValueError, match="--axes count,tx,rx"):
        load_channels(saved(numbered(30, 4, 8)), **sizes)


@pytest.mark.parametrize("sizes", [{}, {"num_tx": 8, "num_rx": 8}])
def test_square_matrices_in_matlabs_order_are_read_once_that_is_stated(saved, sizes):
    h = numbered(8, 8, 30)
    with pytest.raises(ValueError, match=r'Use --axes rx,tx,count for 30 .*axes="rx,tx,count"'):
        load_channels(saved(h), **sizes)
    with pytest.raises(ValueError, match='axes="rx,tx,count"'):
        Replay(8, 8, matrices=h)
    for source in ({"path": saved(h)}, {"matrices": h}):
        replay = Replay(8, 8, axes="rx,tx,count", normalise=False, **source)
        np.testing.assert_array_equal(replay.matrices, h.transpose(2, 0, 1))


def test_positions_are_grouped_into_matrices(saved):
    stored = numbered(6, 20)
    for sizes in ({"num_tx": 4}, {"num_tx": 4, "num_rx": 6}):
        np.testing.assert_array_equal(load_channels(saved(stored), **sizes)[2], stored[:, 8:12])
    with pytest.warns(UserWarning, match="last 2 of its 20"):
        channels = load_channels(saved(stored), num_tx=3, num_rx=6)
    np.testing.assert_array_equal(channels[-1], stored[:, 15:18])


def test_real_arrays_are_not_silently_taken_for_channels(saved):
    real = numbered(8, 4, 2).real
    with pytest.raises(ValueError, match=r"count,rx,tx.*rx,tx,part"):
        load_channels(saved(real))
    with pytest.raises(ValueError, match=re.escape(shlex.quote("rx,tx*part"))):
        load_channels(saved(real.reshape(8, 8)), num_tx=4, num_rx=8)
    with pytest.warns(UserWarning, match="read as real channels"):
        assert load_channels(saved(real.reshape(8, 8))).shape == (1, 8, 8)


@pytest.mark.parametrize(
    ("axes", "reason"),
    [
        ("count,rx", "names 2 axes, and the array has 3"),
        ("count,antenna,tx", "'antenna' is not one of"),
        ("rx,rx,tx", "rx twice"),
        ("count,tx,rx", r"more users \(8\) than antennas \(4\)"),
        ("count,rx,tx*part", "already complex"),
        ("count*rx,count,tx", "needs --rx"),
        ("count,count,tx", "leaves out rx"),
    ],
)
def test_axes_that_do_not_fit_say_why(saved, axes, reason):
    with pytest.raises(ValueError, match=reason):
        load_channels(saved(numbered(5, 8, 4)), axes=axes)


def test_wrong_sizes_name_both(saved):
    with pytest.raises(ValueError, match=r"5×8×4.*16 antennas and 3 users"):
        load_channels(saved(numbered(5, 8, 4)), num_tx=3, num_rx=16)


@pytest.mark.parametrize("suffix", [".npy", ".mat"])
def test_samples_come_a_row_to_an_instant(saved, suffix):
    samples = numbered(50, 4)
    for stored in (samples, samples.T):
        np.testing.assert_array_equal(load_samples(saved(stored, suffix)), samples)
    stream = saved(samples.ravel(), suffix)
    np.testing.assert_array_equal(load_samples(stream, num_rx=4), samples)
    assert load_samples(stream).shape == (200, 1)
