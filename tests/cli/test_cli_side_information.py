# SPDX-License-Identifier: GPL-3.0-or-later
"""`lcgnet detect` with a noise covariance, a prior and a constellation for each user."""

import numpy as np
import pytest

import lcgnet
from lcgnet.cli import main
from lcgnet.gaussian import ComplexNormal

USERS = "qpsk,16qam"


@pytest.fixture
def link(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    normal, rng = ComplexNormal(1), np.random.default_rng(2)
    bits = rng.integers(0, 2, (7, 3, 6))
    h, jammer = normal.draw((7, 5, 2)), 2 * normal.draw((7, 5, 1))
    sent = lcgnet.as_constellations(USERS).modulate(bits)
    y = sent @ h.swapaxes(1, 2) + normal.draw((7, 3, 1)) @ jammer.swapaxes(1, 2)
    y += 0.1 * normal.draw(y.shape)
    covariance = jammer @ jammer.conj().swapaxes(1, 2) + 0.01 * np.eye(5, dtype=np.float32)
    prior = rng.normal(size=bits.shape).astype(np.float32)
    np.savez("link.npz", y=y.reshape(-1, 5), h=h, sent=sent.reshape(-1, 2))
    np.save("cov.npy", covariance)
    np.save("prior.npy", prior.reshape(-1, 6))
    return y, h, covariance, prior


def detect(*flags):
    return main(["detect", "link.npz", "--algorithm", "lmmse", "--constellation", USERS, *flags])


def test_the_command_gives_what_the_library_does(link, capsys):
    y, h, covariance, prior = link
    assert not detect(
        "--noise-cov", "cov.npy", "--prior", "prior.npy", "--save", "llrs", "-o", "o.npy"
    )
    assert "(0 of 42)" in capsys.readouterr().out
    out = lcgnet.Detector("lmmse", USERS).detect(y, h, soft=True, noise_cov=covariance, prior=prior)
    np.testing.assert_allclose(np.load("o.npy"), out.llrs.reshape(-1, 6), atol=1e-3)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--noise-cov", "cov.npy", "--noise-var", "1"], "leave out --noise-var"),
        (["--prior", "cov.npy"], "6 for each of the 21 vectors"),
        (["--prior", "prior.npy", "--algorithm", "zf"], "zf cannot take a prior"),
        (["--constellation", "qpsk,qpsk,qpsk"], "3 constellations"),
        (["--constellation", "8psk"], "unknown constellation"),
    ],
)
def test_a_misfit_is_refused_with_its_cause(link, capsys, flags, cause):
    assert detect(*flags)
    assert cause in capsys.readouterr().err
