# SPDX-License-Identifier: GPL-3.0-or-later
"""`lcgnet ber` on real worker processes and a real Dask cluster, with some of them killed."""

import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from sweep_tools import ber, run_here

from flowgraph_tools import TIMEOUT, wait_until

# Two points end at their error counts, with chunks to spare, and one at the bit budget.
FLAGS = "--tx 4 --rx 64 --detectors lmmse,zf --snr -6,-3,20 --errors 2000 --bits 2.5e6"
COMMAND = [sys.executable, "-m", "lcgnet", "ber", *FLAGS.split(), "-o", "ber.csv"]


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    with pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.chdir(tmp_path_factory.mktemp("expected"))
        run_here(monkeypatch)
        assert ber(f"{FLAGS} -o ber.csv") == 0
        return Path("ber.csv").read_bytes()


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@contextmanager
def process(*command, **options):
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options) as started:
        try:
            yield started
        finally:
            started.kill()


def saved_chunks():
    if not Path("ber.json").exists():
        return 0
    return sum(point["chunks"] for point in json.loads(Path("ber.json").read_text())["points"])


def test_a_killed_sweep_resumes_on_another_number_of_workers(expected):
    for workers, kill, status in ((3, os.kill, -signal.SIGKILL), (1, os.killpg, 130)):
        before = saved_chunks()
        with process(*COMMAND, f"--workers={workers}", start_new_session=True) as sweep:
            wait_until(lambda before=before: saved_chunks() >= before + 3)
            kill(sweep.pid, signal.SIGINT if status == 130 else signal.SIGKILL)
            # The workers share the pipe, so it closes only when they have ended too.
            assert "Traceback" not in sweep.communicate(timeout=TIMEOUT)[1]
            assert sweep.returncode == status
        assert not json.loads(Path("ber.json").read_text())["finished"]
    assert ber(f"{FLAGS} -o ber.csv --workers 2") == 0
    assert Path("ber.csv").read_bytes() == expected


def test_a_dask_worker_may_die_in_mid_run(expected):
    distributed = pytest.importorskip("distributed")
    alone = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    alone["scheduler_kwargs"] = {"dashboard": False}  # Dask keeps a port for health checks
    serve = (
        "import asyncio, sys, distributed\n"
        "async def serve():\n"
        "    async with distributed.Worker(sys.argv[1], name=sys.argv[2], host='127.0.0.1',\n"
        "            nthreads=1, dashboard=False, dashboard_address='127.0.0.1:0') as worker:\n"
        "        await worker.finished()\n"
        "asyncio.run(serve())"
    )
    with (
        distributed.LocalCluster(n_workers=0, processes=True, **alone) as cluster,
        process(sys.executable, "-c", serve, cluster.scheduler_address, "doomed") as doomed,
        process(sys.executable, "-c", serve, cluster.scheduler_address, "survivor"),
    ):
        wait_until(lambda: len(cluster.scheduler.workers) == 2)
        state = cluster.scheduler.workers[cluster.scheduler.aliases["doomed"]]
        with process(*COMMAND, "--scheduler", cluster.scheduler_address) as sweep:
            wait_until(lambda: saved_chunks() >= 3 and state.processing)
            doomed.kill()
            assert not json.loads(Path("ber.json").read_text())["finished"]
            complaints = sweep.communicate(timeout=TIMEOUT)[1]
            assert sweep.returncode == 0, complaints
        assert len(cluster.scheduler.workers) == 1
    assert Path("ber.csv").read_bytes() == expected


def test_a_worker_that_dies_as_it_starts_ends_a_large_sweep():
    """The script lacks its guard, and the channels are more than a pipe holds."""
    np.save("h.npy", np.random.default_rng(0).standard_normal((4000, 8, 2)) + 0j)
    Path("script.py").write_text(
        "from lcgnet.cli import main\n"
        "flags = '--channel-file h.npy --tx 2 --rx 8 --snr 0 --workers 1'\n"
        "raise SystemExit(main(['ber', *flags.split()]))"
    )
    with process(sys.executable, "script.py") as sweep:
        assert "a worker process died" in sweep.communicate(timeout=TIMEOUT)[1]
        assert sweep.returncode
