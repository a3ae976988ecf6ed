"""Real processes, which die. Objectives carry the test's code into them."""

import os
import subprocess
import sys
import threading
import time
from functools import partial
from pathlib import Path

import pytest
from distributed import Client

import pandapower_flexagg as fa
from pandapower_flexagg.batch.executors import LocalProcesses
from pandapower_flexagg.batch.worker import Worker, WorkerDiedError
from tests.batch.samples import DC, assert_bands, cluster, job, site, sun


def dying_job(p_mw, marker=None):
    """It ends its worker: once with a marker file, else always."""
    caller = os.getpid()

    def objective(low, high):
        assert os.getpid() != caller
        if marker is None or not marker.exists():
            if marker is not None:
                marker.touch()
            os._exit(9)
        return (high - low).sum()

    return site(), sun(p_mw), DC | {"objective": objective}


def test_a_dying_local_worker_loses_no_other_job(tmp_path):
    jobs = [dying_job(1, tmp_path / "died"), dying_job(2), job(3), job(4), job(5)]
    results = fa.aggregate_many(jobs, workers=2)
    error = results.pop(1)
    assert isinstance(error, fa.SolverError) and "died twice" in str(error)
    assert_bands(results, [1, 3, 4, 5])
    assert (tmp_path / "died").exists()


def test_a_script_needs_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(
        "import os\n"
        "import pandapower_flexagg as fa\n"
        "print('started')\n"
        "def threads(low, high):\n"
        "    raise fa.InputError(os.environ['OPENBLAS_NUM_THREADS'])\n"
        "net, profiles = fa.examples.example1()\n"
        "idle = fa.examples.example1()\n"
        "idle[0].storage['controllable'] = False\n"
        "jobs = [(net, profiles), (net, profiles, {'objective': threads}), idle]\n"
        "flex, error, _ = fa.aggregate_many(jobs, workers=1)\n"
        "print(round(flex.value, 4), str(error).count('1'), os.environ['OPENBLAS_NUM_THREADS'])\n"
    )
    env = os.environ | {"OPENBLAS_NUM_THREADS": "2", "PYTHONPATH": str(Path(fa.__path__[0]).parent)}
    run = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    assert run.stdout.splitlines() == ["started", "0.9 1 2"], run.stderr
    assert len(run.stderr.splitlines()) == 2
    assert "Job 2, and maybe later ones: Nothing is controllable" in run.stderr


def test_a_dask_cluster_finishes_after_losing_a_worker(tmp_path):
    with cluster(n_workers=2) as local, Client(local) as client:
        jobs = [job(1), dying_job(2, tmp_path / "died"), job(3), job(3), (site(), "x"), job(4)]
        results = fa.aggregate_many(jobs, client, out=tmp_path / "out")
        assert isinstance(results.pop(4), fa.InputError)
        assert_bands(results, [1, 2, 3, 3, 4])
        assert (tmp_path / "died").exists()
        assert len(list((tmp_path / "out").iterdir())) == 5
        assert_bands(fa.aggregate_many([job(1), job(1), job(2)], client.get_executor()), [1, 1, 2])
        client.wait_for_workers(2)  # closing in the middle of a restart is noisy


def test_a_busy_worker_ends_when_its_parents_pipe_closes():
    """That is all that a killed parent changes on Windows, where its id stays."""
    worker = Worker()
    try:
        assert worker.call(os.getppid) == os.getpid()
        threading.Timer(0.1, worker.hang_up).start()
        with pytest.raises(WorkerDiedError):
            worker.call(partial(time.sleep, 600))
    finally:
        worker.release()


def test_closing_stops_a_job_under_way():
    pool = LocalProcesses(1)
    pool.submit(os.getpid).result()
    job = pool.submit(time.sleep, 600)
    while not job.running():
        time.sleep(0.01)
    pool.close()
    assert isinstance(job.exception(), fa.SolverError)
