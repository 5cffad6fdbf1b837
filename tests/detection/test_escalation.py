# SPDX-License-Identifier: GPL-3.0-or-later
"""The check and the search: channels that hide errors, honest LLRs, and released models."""

from pathlib import Path

import numpy as np
import pytest
from links import link, normal, rayleigh, send
from parity import assert_backends_agree
from test_near_optimal import NON_LINEAR, STORED, stored

import lcgnet
from lcgnet.algorithms import beam, close_users
from lcgnet.algorithms.grid_problem import make_problem
from lcgnet.batch import make_batch
from lcgnet.system import normalise

RELEASED = Path(__file__).parents[1] / "fixtures" / "x-any-0.1.0.lcg"


def calibration(llrs, bits, centre):
    """The measured and the predicted errors, among the bits near this predicted probability."""
    chance = 1 / (1 + np.exp(np.abs(llrs)))
    band = (centre / 2 < chance) & (chance < centre * 2)
    return np.count_nonzero(((llrs > 0) != bits)[band]), chance[band].sum()


@pytest.mark.parametrize("algorithm", NON_LINEAR)
@pytest.mark.parametrize(("name", "snr_db"), STORED)
@pytest.mark.parametrize("lower_db", [2, 7])
def test_llrs_are_calibrated_on_stored_channels(shared_data, algorithm, name, snr_db, lower_db):
    h = stored(shared_data, name)
    data = send(h, "16qam", snr_db - lower_db, vectors=(6000 if lower_db < 5 else 1800) // len(h))
    llrs = data.detect(algorithm, "16qam", soft=True).llrs
    for centre in (0.1, 0.01):
        measured, predicted = calibration(llrs, data.bits, centre)
        slack = 2 * predicted**0.5
        assert predicted > 4
        assert predicted / 1.5 - slack < measured < 1.5 * predicted + slack


@pytest.mark.parametrize("algorithm", NON_LINEAR)
@pytest.mark.parametrize(("num_tx", "num_rx", "strong", "vectors"), [(4, 16, 1, 1), (9, 12, 3, 20)])
@pytest.mark.parametrize("apart_db", [45, 60, 70, 80, 95])
def test_strong_users_do_not_drown_weak_ones(algorithm, num_tx, num_rx, strong, vectors, apart_db):
    data = link(num_tx, num_rx, "16qam", 30, 400 // vectors, vectors)
    extra = data.h * np.float32(10 ** (apart_db / 20) - 1) * (np.arange(num_tx) < strong)
    data = data._replace(h=data.h + extra, y=data.y + data.sent @ extra.swapaxes(1, 2))
    assert data.symbol_errors(algorithm, "16qam") == 0
    assert data._replace(noise_var=None).symbol_errors(algorithm, "16qam") == 0


@pytest.mark.parametrize("algorithm", NON_LINEAR)
@pytest.mark.parametrize("mix", [(1,), (-1j,), (0.5,), (1, 1), (1, -1j, 1)])
@pytest.mark.parametrize(
    ("num_tx", "constellation", "snr_db"), [(4, "16qam", 45), (6, "qpsk", 25), (12, "64qam", 35)]
)
def test_users_that_cannot_be_told_apart_are_in_doubt(
    algorithm, mix, num_tx, constellation, snr_db
):
    h = rayleigh(num_tx, 4 * num_tx, 100)
    h[..., 0] = h[..., 1 : len(mix) + 1] @ np.complex64(mix)
    data = send(h, constellation, snr_db, 2)
    llrs = data.detect(algorithm, constellation, soft=True).llrs
    wrong = (llrs > 0) != data.bits
    assert np.abs(llrs[wrong]).max(initial=0) < 12
    assert wrong.sum() <= 1.5 * np.sum(1 / (1 + np.exp(np.abs(llrs)))) + 5


@pytest.mark.parametrize("vectors", [1, 24])
@pytest.mark.parametrize(
    ("num_tx", "num_rx", "others", "snr_db"), [(16, 128, 2, 12), (8, 64, 3, 11), (24, 64, 2, 16)]
)
def test_a_user_near_the_sum_of_others_is_no_worse_than_ep(num_tx, num_rx, others, snr_db, vectors):
    h = rayleigh(num_tx, num_rx, 1500 // vectors)
    h[..., 0] = 0.92 * h[..., 1 : others + 1].sum(-1) / others**0.5 + 0.39 * h[..., 0]
    data = send(h, "16qam", snr_db, vectors)
    errors = data.symbol_errors("lcgnet-x", "16qam")
    assert errors < 0.5 * data.symbol_errors("lmmse", "16qam")
    assert errors <= data.symbol_errors("ep", "16qam", check=False) + 10


@pytest.mark.parametrize("fault", ["noise", "channel", "transmitters"])
def test_a_wrong_model_is_measured_and_the_network_still_settles(fault):
    h = rayleigh(16, 64, 40)
    data = send(
        h,
        "16qam",
        13 if fault == "noise" else 25,
        42,
        evm_db=-20 if fault == "transmitters" else None,
    )
    if fault == "noise":
        data = data._replace(noise_var=data.noise_var / 2)
    if fault == "channel":
        data = data._replace(h=h + 0.1 / 8 * normal(np.random.default_rng(3), *h.shape))
    assert data.detect("lcgnet-x", "16qam").status.mean() < 0.1
    assert data.symbol_errors("lcgnet-x", "16qam") <= data.symbol_errors("lmmse", "16qam") + 3


@pytest.mark.parametrize("paths", [4, 8, 16, 32, 64])
def test_the_search_matches_numpy_at_every_width(paths):
    assert_backends_agree(link(9, 10, "64qam", 24, 10, 3), "kbest", "64qam", paths=paths)


@pytest.mark.parametrize("vectors", [1, 5, 40])
@pytest.mark.parametrize("fault", ["none", "noise low", "noise unknown", "transmitters"])
def test_the_stages_of_the_search_match_numpy(fault, vectors):
    distorts = fault == "transmitters"
    h = rayleigh(10, 10, 120 // vectors)
    data = send(h, "16qam", 26 if distorts else 17, vectors, evm_db=-18 if distorts else None)
    told = {"noise low": data.noise_var / 3, "noise unknown": None}.get(fault, data.noise_var)
    assert_backends_agree(data._replace(noise_var=told), "kbest", "16qam")


@pytest.mark.parametrize("snr_db", [20, 23, 26])
def test_crowded_quotas_match_numpy(snr_db):
    assert_backends_agree(link(12, 12, "64qam", snr_db, 8, 60), "kbest", "64qam")


def test_a_quota_of_wide_searches_gets_most_of_their_gain():
    data = link(16, 16, "16qam", 19, 60, 100)
    narrow, wide = (data.symbol_errors("kbest", "16qam", paths=paths) for paths in (8, 64))
    assert narrow > 2 * wide
    assert data.symbol_errors("kbest", "16qam") - wide < 0.4 * (narrow - wide)


@pytest.mark.parametrize("algorithm", NON_LINEAR)
@pytest.mark.parametrize(("users", "vectors"), [(8, 1), (12, 30), (24, 8)])
def test_distortion_is_found_on_a_square_array(algorithm, users, vectors):
    data = send(rayleigh(users, users, 1200 // vectors), "16qam", 30, vectors, evm_db=-17)
    told = data.symbol_errors("kbest", "16qam", tx_evm_db=-17)
    assert data.symbol_errors("kbest", "16qam", check=False) > 3 * told
    assert data.symbol_errors(algorithm, "16qam") < 1.5 * told


def test_the_released_names_of_the_check_and_the_search_still_work():
    h = rayleigh(8, 24, 20)
    h[..., 1] = 0.99 * h[..., 0] + 0.14 * h[..., 1]
    data = send(h, "16qam", 40)
    system = normalise(make_batch(data.y, data.h, data.noise_var), 1)[0]
    problem = make_problem(system, 4, False, 0)
    sent = np.stack([data.sent.real, data.sent.imag], 2) * 10**0.5
    wrong = sent.copy()
    wrong[..., :2] *= -1
    assert close_users.wrong_together(problem, wrong).all()
    assert close_users.wrong_together(problem, sent).mean() < 0.3
    revised = beam.revise(problem, wrong, wrong**2, problem.noise, problem.distortion)
    assert np.isclose(revised, sent, atol=0.01).all((1, 2, 3)).mean() >= 0.9


def test_more_paths_approach_maximum_likelihood():
    data = link(8, 8, "16qam", 19, 3000)
    few, many = (data.symbol_errors("kbest", "16qam", paths=paths) for paths in (4, 64))
    assert many < 1.1 * data.symbol_errors("sphere", "16qam") < few
    with pytest.raises(ValueError, match="power of two, not 12"):
        lcgnet.Detector("kbest", "16qam", paths=12)


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_the_released_model_still_detects_well(backend):
    h = rayleigh(16, 32, 300)
    h[::2, :, 1] = 0.96 * h[::2, :, 0] + 0.28 * h[::2, :, 1]
    data = send(h, "16qam", 16, 6)
    result = data.detect("lcgnet-x", "16qam", model=RELEASED, backend=backend)
    assert np.sum(result.symbols != data.sent) < 1.2 * data.symbol_errors("lcgnet-x", "16qam")
    assert np.mean(result.status[1::2]) < 0.3


def reduced(data):
    q, r = np.linalg.qr(data.h)
    return data._replace(y=data.y @ q.conj(), h=r)


def information(llrs, bits):
    return 1 - np.logaddexp(0, llrs * (1 - 2.0 * bits)).mean() / np.log(2)


@pytest.mark.parametrize(("num_tx", "num_rx", "vectors"), [(8, 32, 1), (16, 64, 1), (8, 32, 20)])
def test_a_reduced_system_gives_as_much_as_the_whole_array(num_tx, num_rx, vectors):
    data = link(num_tx, num_rx, "16qam", 4, 24_000 // num_tx // vectors, vectors)
    whole = data.detect("lcgnet-x", "16qam", soft=True)
    told = reduced(data).detect("lcgnet-x", "16qam", soft=True, reduced_from=num_rx)
    assert information(told.llrs, data.bits) > information(whole.llrs, data.bits) - 0.001
    assert told.status.mean() < whole.status.mean() + 0.02


@pytest.mark.parametrize(("constellation", "vectors"), [("16qam", 1), ("bpsk", 1), ("qpsk", 20)])
def test_the_kernels_take_a_reduced_system(constellation, vectors):
    data = reduced(link(5, 19, constellation, 6, 60, vectors))
    assert_backends_agree(data, "lcgnet-x", constellation, reduced_from=19)
