# SPDX-License-Identifier: GPL-3.0-or-later
"""Training DetNet, and its torch form against the detector."""

import numpy as np
import pytest

import lcgnet

torch = pytest.importorskip("torch")

from lcgnet_training import Task, train  # noqa: E402
from lcgnet_training.detnet import DetNet  # noqa: E402
from lcgnet_training.task import TEST, Sampler, Source  # noqa: E402


@pytest.mark.parametrize("constellation", ["bpsk", "16qam"])
def test_training_improves_and_the_stored_model_is_the_trained_one(constellation):
    task = Task(3, 7, constellation, snr_db=(5, 15), seed=2)
    model = train(task, "detnet", layers=4, steps=40).model
    assert (model.recipe["steps"], model.recipe["batch"]) == (40, 256)
    samples = Sampler(task, [Source("rayleigh", {})], TEST, vectors=4).draw(200)
    network = DetNet(task, 4)
    batch = network.prepare(samples)
    with torch.no_grad():
        before = network.loss(batch)
        network.load(model)
        assert network.loss(batch) < 0.9 * before
        expected = network(batch)[-1].numpy()
    detector = lcgnet.Detector("detnet", constellation, model, check=False)
    found = detector.detect(*(samples[name].numpy() for name in ("y", "h", "noise_var"))).estimates
    np.testing.assert_allclose(np.concatenate([found.real, found.imag], 2), expected, atol=1e-4)


def test_a_model_too_large_to_save_is_refused_before_training():
    with pytest.raises(ValueError, match="over the limit"):
        train(Task(400, 512, "qpsk"), "detnet")
