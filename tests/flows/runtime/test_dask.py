"""Studies on a real Dask scheduler with two worker processes, on loopback."""

import os
import shutil
import signal
import sys
import time

import pytest
from polars.testing import assert_frame_equal

import tailrace
from tailrace.flows.planning.prepare import prepare_study
from tailrace.flows.planning.study_file import find_study
from tailrace.flows.runtime.solvers import StudySolver
from tailrace.warehouse.workspace import Workspace
from tests.flows.waiting import wait_until

distributed = pytest.importorskip("distributed", reason="needs the extra dask")
pytestmark = [pytest.mark.usefixtures("no_reports"), pytest.mark.xdist_group("dask")]


@pytest.fixture
def home(empty_workspace):
    return empty_workspace


@pytest.fixture(scope="module")
def client():
    places = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **places) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def setting(client):
    return f'dask = "{client.scheduler.address}"'


def test_a_refresh_on_workers_gives_what_a_local_run_does(refresh, home, river, client, setting):
    def forbid(folder=str(home)):
        def watch(event, arguments):
            if event == "open" and str(arguments[0]).startswith(folder):
                raise PermissionError("a worker has no workspace")

        sys.addaudithook(watch)

    client.run(forbid)
    tailrace.ingest(river, workspace=home)
    local = tailrace.run(river / "day.toml", workspace=home)
    shutil.copy(river / "day.toml", home / "studies" / "remote.toml")
    (home / "studies" / "long.toml").write_text(
        (river / "day.toml").read_text().replace("= 4", "= 5")
    )
    with distributed.get_task_stream(client) as stream:
        done = refresh(setting)
    assert len(stream.data) == 2
    assert "long.toml: the price M/Z is missing" in done.error_message
    (remote,) = done.runs
    for table in ("hydro_schedule", "unit_schedule", "run_figures"):
        assert_frame_equal(*(run.table(table).drop("run_id") for run in (local, remote)))
    logs = [(run.folder / "run.log").read_text().count("\n") for run in (local, remote)]
    assert logs[1] == logs[0] - 2  # the same solver log, without the two lines of the fit


def test_a_worker_that_is_killed_loses_nothing(refresh, home, river, setting, tmp_path):
    def die_once(model, mark=tmp_path / "victim"):
        if not mark.exists():
            mark.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)

    refresh(setting)
    tailrace.ingest(river, workspace=home)
    run = tailrace.run(river / "day.toml", extend=die_once, workspace=home)
    assert int((tmp_path / "victim").read_text()) != os.getpid()
    assert (run.status, run.row["objective"]) == ("optimal", pytest.approx(5800))


def test_scenario_batches_run_as_separate_tasks(refresh, home, client, setting):
    local = tailrace.run("futures-week", {"beta": [1]}, workspace=home)
    refresh(setting)
    with distributed.get_task_stream(client) as stream:
        remote = tailrace.run("futures-week", {"beta": [1]}, workspace=home)
    assert any("piece" in task["key"] for task in stream.data)
    assert_frame_equal(*(run.table("frontier").drop("run_id") for run in (local, remote)))


def test_a_cancelled_study_stops_on_its_worker(refresh, home, river, setting, tmp_path):
    began, ended = tmp_path / "began", tmp_path / "ended"

    def endless(model):
        try:
            began.touch()
            while True:
                time.sleep(0.05)
        finally:
            ended.touch()

    refresh(setting)
    tailrace.ingest(river, workspace=home)
    workspace = Workspace(home)
    prepared = prepare_study(workspace, find_study(workspace, str(river / "day.toml"), {}))
    with StudySolver(workspace) as solver:
        _pending = solver.submit(prepared, endless)
        wait_until(began.exists)
    wait_until(ended.exists)
