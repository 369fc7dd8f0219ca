import dataclasses
import json
import os
import subprocess
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import runner_tasks
from runner_tasks import draw

from stssm._base.errors import InputError
from stssm.replicates import _workers
from stssm.simulation import Study

SCENARIOS = {"low": {}, "high": {"level": np.arange(100.0)}}
TASK_FOLDER = str(Path(runner_tasks.__file__).parent)


def run(out, scenarios=SCENARIOS, **options):
    defaults = {"replicates": 4} | ({} if "scheduler" in options else {"workers": 0})
    return Study(out=out, **defaults | options).run("test", draw, scenarios)


def draws(results):
    return np.array([[record.values["draws"] for record in records] for records in results.values()])


def wait_for(path):
    deadline = time.monotonic() + 120
    while not (path.exists() and path.read_text(encoding="utf-8")):
        assert time.monotonic() < deadline, f"{path} never appeared"
        time.sleep(0.05)
    return path.read_text(encoding="utf-8")


def test_streams_are_independent_unless_paired(tmp_path):
    results = run(tmp_path / "a")
    assert np.unique([draws(results), draws(run(tmp_path / "b", seed=2))]).size == 48
    assert results["low"][1].values["paired"] == results["high"][1].values["paired"]
    np.testing.assert_array_equal(draws(run(tmp_path / "c")), draws(results))


def test_a_chosen_scenario_keeps_its_numbers(tmp_path):
    chosen = Study(out=tmp_path / "a", replicates=4, workers=0, scenarios=["h*"]).run("test", draw, SCENARIOS)
    np.testing.assert_array_equal(draws(chosen), draws(run(tmp_path / "b"))[1:])
    with pytest.raises(InputError, match="Did you mean 'high'"):
        Study(out=tmp_path, scenarios=["hihg"]).choose(SCENARIOS)


def test_workers_are_capped_reused_and_equal_the_serial_run(tmp_path, monkeypatch):
    monkeypatch.setenv("STSSM_THREADS", "7")
    results = run(tmp_path / "parallel", workers=2)
    np.testing.assert_array_equal(draws(results), draws(run(tmp_path / "serial")))
    values = [record.values for records in results.values() for record in records]
    assert len({value["process"] for value in values}) == 2
    assert {value["threads"] for value in values} == {"11"}
    assert os.environ["STSSM_THREADS"] == "7"


def test_failures_are_recorded_and_only_crashes_tried_again(tmp_path):
    scenarios = {"bad": {"raises_at": 0, "dies_at": 1}}
    raised, died, fine = run(tmp_path, scenarios, workers=1, replicates=3)["bad"]
    assert raised.error == "FloatingPointError: overflow"
    assert died.crashed
    assert [raised.converged, died.converged, fine.converged] == [False, False, True]
    lines = []
    run(tmp_path, scenarios, workers=1, replicates=3, progress=lines.append)
    assert lines[0].startswith("2 of 3")


def test_a_killed_study_resumes_and_extends(tmp_path):
    gate = tmp_path / "gate"
    script = (
        "import sys, runner_tasks; from stssm.simulation import Study;"
        "Study(out=sys.argv[1], replicates=4, workers=0).run('test', runner_tasks.draw, {'low': {}})"
    )
    environment = os.environ | {"PYTHONPATH": TASK_FOLDER, "RUNNER_TEST_GATE": str(gate)}
    with subprocess.Popen([sys.executable, "-c", script, tmp_path / "study"], env=environment) as process:
        try:
            wait_for(gate)
        finally:
            process.kill()
    results = run(tmp_path / "study", replicates=6)
    assert [record.values["process"] for record in results["low"]] == [process.pid] * 2 + [os.getpid()] * 4
    np.testing.assert_array_equal(draws(results), draws(run(tmp_path / "serial", replicates=6)))


def test_a_folder_from_other_settings_is_refused(tmp_path):
    run(tmp_path)
    with pytest.raises(InputError, match="seed 1, not 2"):
        run(tmp_path, seed=2)
    with pytest.raises(InputError, match="'high' under other settings"):
        run(tmp_path, {"high": {"level": np.arange(100.0) + 1}})
    with pytest.raises(InputError, match="the study 'test', not 'other'"):
        Study(out=tmp_path).run("other", draw, SCENARIOS)
    next(tmp_path.glob("replicates/*/0001.npz")).write_text("cut short")
    with pytest.raises(InputError, match=r"0001\.npz is damaged"):
        run(tmp_path)
    (tmp_path / "study.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(InputError, match="Upgrade stssm"):
        run(tmp_path)


def test_a_task_that_workers_cannot_import_is_explained(tmp_path):
    with pytest.raises(InputError, match="top level"):
        Study(out=tmp_path, workers=1).run("test", lambda settings, replicate: {}, SCENARIOS)


@pytest.mark.parametrize(
    "options", [{"replicates": 0}, {"seed": -1}, {"workers": 1.5}, {"workers": 2, "scheduler": "127.0.0.1:1"}]
)
def test_bad_options_are_refused(tmp_path, options):
    with pytest.raises(InputError, match=next(iter(options))):
        Study(out=tmp_path, **options)


def test_a_cluster_that_loses_a_worker_equals_the_serial_run(tmp_path):
    distributed = pytest.importorskip("distributed", reason="needs the dask extra")
    gate = tmp_path / "gate"
    environment = os.environ | {"PYTHONPATH": TASK_FOLDER, "RUNNER_TEST_GATE": str(gate)}
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **loopback) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", "--no-dashboard", "--no-nanny"]
        command += ["--nthreads=1", f"--local-directory={tmp_path}"]
        workers = [subprocess.Popen(command, env=environment) for _ in range(2)]
        killer = threading.Thread(target=lambda: psutil.Process(int(wait_for(gate))).kill())
        try:
            cluster.wait_for_workers(2, timeout=120)
            killer.start()
            results = run(
                tmp_path / "cluster", {"low": {}}, replicates=8, scheduler=cluster.scheduler_address
            )
            killer.join()
            assert sum(worker.poll() is None for worker in workers) == 1
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    np.testing.assert_array_equal(draws(results), draws(run(tmp_path / "serial", {"low": {}}, replicates=8)))


def test_settings_that_gain_a_field_still_resume_while_it_has_its_default(tmp_path):
    def run(settings):
        return Study(out=tmp_path, replicates=1, workers=0).run("grown", lambda *_: {}, {"a": [settings]})

    run(dataclasses.make_dataclass("Settings", ["tows"])(50))
    later = dataclasses.make_dataclass("Settings", ["tows", ("vessels", int, 1)])
    assert run(later(50))["a"][0].converged
    for other in (later(50, 2), later(60)):
        with pytest.raises(InputError, match="other settings"):
            run(other)


def test_windows_gets_no_more_workers_than_it_can_wait_for(monkeypatch):
    class Idle:
        connection = property(id)
        give = stop = lambda *_: None

    def wait(connections):
        raise TimeoutError(len(connections))

    monkeypatch.setattr(_workers, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(_workers, "_Worker", Idle)
    monkeypatch.setattr(_workers, "wait", wait)
    with pytest.raises(TimeoutError, match="61"):
        next(_workers.run_locally(range(200), 128))
