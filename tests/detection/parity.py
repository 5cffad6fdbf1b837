# SPDX-License-Identifier: GPL-3.0-or-later
"""Holds a kernel to its numpy reference on every vector, and forgives only ties.

A tie is shown, not assumed: the reference runs again with HᴴH, Hᴴy, ‖y‖² and each matrix that it
inverts rounded at random, as single precision rounds them. That tips a decision, a check or a
stopping rule only if it lies within rounding of its threshold. The kernel must be within the range
of those runs.
"""

from contextlib import contextmanager
from dataclasses import replace
from unittest import mock

import numpy as np
from links import normal

from lcgnet.algorithms import base
from lcgnet.system import normalise

ROUNDING = 4 * np.finfo(np.float32).eps  # Relative, r.m.s.: a sum over some tens of antennas.
RUNS = 100


@contextmanager
def random_rounding():
    rng, invert = np.random.default_rng(0), np.linalg.inv

    def rounded(array):
        errors = normal(rng, *array.shape).astype(complex)
        return array * (1 + ROUNDING * (errors if np.iscomplexobj(array) else errors.real))

    def hermitian(matrix):
        return (matrix + matrix.conj().swapaxes(-1, -2)) / 2

    def rounded_system(batch, energy):
        system, erased = normalise(batch, energy)
        gram, matched = hermitian(rounded(system.gram)), rounded(system.matched)
        y = system.y * rounded(np.ones((*system.y.shape[:2], 1)))  # For ‖y‖² alone.
        return replace(system, y=y, gram=gram, matched=matched), erased

    with (
        mock.patch.object(base, "normalise", rounded_system),
        mock.patch.object(np.linalg, "inv", lambda matrix: invert(hermitian(rounded(matrix)))),
    ):
        yield


def outside(ours, references, algorithm):
    """For each output, the vectors that leave the range of the references, stacked on axis 0."""
    # LcgNet-X takes its variance from a small difference of large energies.
    llr_share = 2e-2 if algorithm == "lcgnet-x" else 5e-3
    tolerances = {"estimates": (2e-4, 0), "llrs": (2e-2, llr_share)}
    found = {}
    for name, values in ours.items():
        atol, rtol = tolerances.get(name, (0, 0))
        values, others = (
            np.stack([array.real, array.imag], -1).astype(float)
            for array in (values, references[name])
        )
        nearest = np.clip(values, others.min(0), others.max(0))
        within = np.abs(values - nearest) <= atol + rtol * np.abs(nearest)
        found[name] = ~within.reshape(*ours["status"].shape, -1).all(-1)
    return found


def assert_matches_reference(ours, data, algorithm, constellation, **settings):
    """`ours` is the `Detection` of `data`, with LLRs."""

    def reference(link):
        return vars(link.detect(algorithm, constellation, soft=True, backend="numpy", **settings))

    exact = reference(data)
    differing = outside(vars(ours), {n: a[None] for n, a in exact.items()}, algorithm)
    for b in np.flatnonzero(np.any(list(differing.values()), (0, 2))):
        with random_rounding():
            runs = reference(data._replace(y=data.y[[b] * RUNS], h=data.h[[b] * RUNS]))
        runs = {name: np.concatenate([exact[name][[b]], runs[name]]) for name in runs}
        wrong = outside({n: a[b] for n, a in vars(ours).items()}, runs, algorithm)
        wrong = {name: np.flatnonzero(found) for name, found in wrong.items() if found.any()}
        assert not wrong, f"on channel {b}, these vectors differ by more than rounding: {wrong}"


def assert_backends_agree(data, algorithm, constellation, **settings):
    ours = data.detect(algorithm, constellation, soft=True, backend="native", **settings)
    assert_matches_reference(ours, data, algorithm, constellation, **settings)
