"""The same results in one process, in several, and on a Dask cluster; also after a kill."""

import multiprocessing
import os
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import adn_dispatch as adn
from tests.cases import small_feeder
from tests.envelopes.nets import street
from tests.experiments.test_backtest import history, identical
from tests.experiments.test_compare import warnings_of

pytestmark = pytest.mark.slow


@cache
def scheduled():
    net, scenario = small_feeder()
    return net, adn.run_dispatch(net, scenario)


def validated(**where):
    return adn.validate(*scheduled(), samples=15_000, recourse="optimal", **where).samples


def compared(**where):
    """On a history coarser than the scenario, which each task warns of."""
    inputs, (net, scenario) = history(), small_feeder()
    errors = adn.HistoricalErrors(inputs["forecast"], inputs["actual"])
    scenario = adn.Scenario(scenario.profiles, scenario.price, errors=errors, step_hours=3)
    methods = ["dro", "deterministic", "robust"]
    table, told = warnings_of(lambda: adn.compare(net, scenario, methods=methods, samples=64, **where))
    assert sum("history has steps of 6 h" in message for message in told) == 1
    return table.drop(columns="solve_seconds")


def backtested(**where):
    """The charge changes on the first day, so the second, begun ahead of time by a spare worker, is done again."""
    return adn.backtest(**history(13) | {"start": "2021-01-10"}, methods=["dro"], **where)


def granted(**where):
    """More steps than one task takes."""
    profiles = pd.DataFrame({"pv": np.linspace(0, 1, 120)})
    return adn.operating_envelopes(street()[0], adn.Scenario(profiles, 0, step_hours=0.25), **where).table


@cache
def alone(study):
    return study(workers=1)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    folder = str(tmp_path_factory.mktemp("dask"))
    # Workers that fork from one loaded process start, and start again, at once.
    method = "forkserver" if "forkserver" in multiprocessing.get_all_start_methods() else "spawn"
    with pytest.importorskip("dask").config.set({"distributed.worker.multiprocessing-method": method}):
        distributed.utils.get_mp_context().set_forkserver_preload(
            ["distributed", "adn_dispatch.experiments.backtesting.replay"]
        )
        with (
            distributed.LocalCluster(n_workers=2, threads_per_worker=1, local_directory=folder, **loopback) as cluster,
            distributed.Client(cluster, set_as_default=False) as client,
        ):
            yield client


STUDIES = pytest.mark.parametrize("study", [validated, compared, backtested, granted])


@STUDIES
def test_local_workers_change_nothing(study):
    identical(study(workers=2), alone(study))


@STUDIES
def test_a_cluster_changes_nothing(study, client):
    identical(study(client=client), alone(study))


@STUDIES
def test_a_killed_worker_changes_nothing(study, client):
    client.wait_for_workers(2)
    pids, killed = client.run(os.getpid), []

    def kill_a_worker(done, total):
        if 0 < done < total and not killed:
            busy = client.processing()
            killed.append(pids[max(pids, key=lambda worker: len(busy[worker]))])
            os.kill(killed[0], 9)

    identical(study(client=client, progress=kill_a_worker), alone(study))
    assert killed
    while any(pids[worker] == killed[0] for worker in client.nthreads() if worker in pids):
        time.sleep(0.01)  # the study can end before the scheduler notices, and the next test would call that worker


def test_a_killed_run_resumes(tmp_path):
    script = (
        "import os, sys; from tests.test_cluster import backtested\n"
        "backtested(workers=1, store=sys.argv[1], progress=lambda done, total: done == 2 and os.kill(os.getpid(), 9))"
    )
    killed = subprocess.run([sys.executable, "-c", script, tmp_path], cwd=Path(__file__).parents[1])
    assert abs(killed.returncode) == 9
    (tmp_path / ".2021-01-12.json.tmp").write_text('{"half of')  # what a kill during a write leaves
    counts = []
    resumed = backtested(workers=1, store=tmp_path, progress=lambda done, total: counts.append(done))
    assert counts == [2, 3, 4]
    identical(resumed, alone(backtested))
