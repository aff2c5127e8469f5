import csv
import dataclasses
import json
import shutil
import time
from multiprocessing import get_context
from pathlib import Path
from unittest import mock

import cloudpickle
import numpy as np
import pytest

import ioc_gym as ioc
from ioc_gym.benchmarks import run_benchmark
from ioc_gym.benchmarks.cases import with_own_experts
from ioc_gym.benchmarks.paper import experiments
from ioc_gym.benchmarks.shifts import Condition
from ioc_gym.benchmarks.summary import interquartile_mean
from ioc_gym.benchmarks.tasks import QUICK
from ioc_gym.cli.main import main
from systems import SQUARES, linear_model

SMALL = {"envs": ["LQR"], "seeds": 3, "quick": True}
PART = SMALL | {"seeds": 1, "shifts": ["starts", "parameters", "process_noise"]}  # a fit a method
MINE = """
import numpy as np, time

def least_squares(trial):
    with open("calls.txt", "a") as file:
        file.write("x")
    time.sleep(0.1)
    gain = np.linalg.lstsq(trial.demonstrations.observations, trial.demonstrations.actions)[0]
    return lambda observations: observations @ gain
"""


def results(folder):
    """Everything but the clock's readings."""
    rows = json.loads((folder / "results.json").read_text())["results"]
    return [row | {"fit_seconds": None} for row in rows]


def part_of(folder):
    return [r for r in results(folder) if r["seed"] == 0 and "demonstrations" not in r["shift"]]


def cell(summary, method, shift="none", severity=0):
    (row,) = (
        r for r in summary if (r["method"], r["shift"], r["severity"]) == (method, shift, severity)
    )
    return row


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("ioc_gym.benchmarks.report.write_report", lambda *_: None)


def sweep(folder, **options):
    """With a clone that trains briefly, which is enough for a linear expert."""
    with mock.patch("ioc_gym.benchmarks.sweep.QUICK", dataclasses.replace(QUICK, clone_steps=200)):
        return run_benchmark(folder, **options)


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    return folder, sweep(folder, **SMALL, shifts=[*PART["shifts"], "noisy_demonstrations"])


def test_the_scores_mean_what_they_say(serial):
    _, summary = serial
    assert cell(summary, "expert")["relative_cost"] == 1
    assert cell(summary, "clone")["relative_cost"] == pytest.approx(1, abs=0.01)
    for shift, severity in (("starts", 3), ("parameters_told", 1.8), ("process_noise", 0.15)):
        assert cell(summary, "cost_learner", shift, severity)["relative_cost"] == pytest.approx(
            1, abs=1e-6
        )
    untold = [
        cell(summary, m, "parameters_untold", 1.8)["relative_cost"]
        for m in ("expert", "cost_learner")
    ]
    assert untold[0] == pytest.approx(untold[1])
    assert untold[0] != pytest.approx(1, abs=1e-3)
    noisy = [
        cell(summary, m, "noisy_demonstrations", 0.6)["relative_cost"]
        for m in ("paper", "cost_learner")
    ]
    assert noisy[0] > noisy[1]


def test_the_files_stand_alone(serial):
    folder, summary = serial
    content = json.loads((folder / "results.json").read_text())
    assert (content["seeds"], content["versions"]["numpy"]) == ([0, 1, 2], np.__version__)
    assert len(list(csv.DictReader((folder / "summary.csv").read_text().splitlines()))) == len(
        summary
    )
    page = (folder / "report.html").read_text()
    assert page.count("<img") == page.count('src="data:') == 4
    order = "<img", "ahead under", "Where cloning wins", "Shifts that separate nothing"
    assert sorted(order, key=page.index) == list(order)


@pytest.mark.usefixtures("no_report")
def test_processes_give_the_serial_results(serial, tmp_path, monkeypatch):
    monkeypatch.setattr("ioc_gym.benchmarks.workers.cores", lambda: 1)  # Each worker imports torch.
    sweep(tmp_path, **PART, jobs=-1)
    assert results(tmp_path) == part_of(serial[0])


@pytest.mark.usefixtures("no_report")
def test_a_dask_cluster_gives_the_serial_results(serial, tmp_path):
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as cluster:
        sweep(tmp_path, **PART, scheduler=cluster.scheduler_address)
        assert cluster.scheduler.n_tasks > 0
    assert results(tmp_path) == part_of(serial[0])


@pytest.mark.usefixtures("no_report")
def test_a_killed_sweep_resumes_without_losing_or_repeating_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(MINE)
    command = ["benchmark", "--quick", "--envs", "LQR", "--seeds", "4", "--jobs", "1"]
    command += ["--out", "out", "--methods", "mine.py:least_squares"]
    process = get_context("fork").Process(target=main, args=[command])  # It need import nothing.
    process.start()
    while len(list(Path().glob("out/runs/*least*.json"))) < 3 and process.is_alive():
        time.sleep(0.02)
    process.kill()
    process.join()
    before = {path: path.read_bytes() for path in Path().glob("out/runs/*least*.json")}
    assert 3 <= len(before) < 20
    Path("calls.txt").unlink()
    assert main(command) == 0
    assert len(Path("calls.txt").read_text()) == 20 - len(before)
    assert all(path.read_bytes() == content for path, content in before.items())


@pytest.mark.usefixtures("no_report")
def test_runs_stored_by_version_1_are_taken_up(tmp_path):
    shutil.copytree(Path(__file__).parent / "fixtures/benchmark_v1", tmp_path / "runs")
    before = {path: path.read_bytes() for path in (tmp_path / "runs").iterdir()}
    summary = run_benchmark(tmp_path, **SMALL | {"seeds": 1}, methods=["paper"])
    assert {path: path.read_bytes() for path in (tmp_path / "runs").iterdir()} == before
    assert cell(summary, "paper")["relative_cost"] == pytest.approx(1)
    with pytest.raises(ValueError, match="another folder"):
        run_benchmark(tmp_path, envs=["LQR"])


def test_own_methods_see_the_same_data_and_no_reward_and_failures_are_kept(tmp_path):
    seen = []

    def cart(factor):
        model = linear_model(limit=5 * factor)
        return ioc.ModelEnv(model, ioc.Cost(model, SQUARES, [1, 1, 1], 0.9))

    def runaway(trial):
        trial.env.reset(seed=0)
        assert trial.env.step(np.ones(1))[1] == 0
        seen.append(trial.demonstrations.actions.sum())
        return lambda observations: np.full(len(observations), 5.0)

    def broken(trial):
        seen.append(trial.demonstrations.actions.sum())
        raise RuntimeError("<script>")

    broken.__name__ = "=1+1"
    options = {"seeds": 1, "quick": True, "shifts": ["noisy_demonstrations", "few_demonstrations"]}
    summary = run_benchmark(tmp_path, envs=[cart], methods=[runaway, broken], **options)
    assert seen[:5] == seen[5:]
    assert (cell(summary, "runaway")["failed"], cell(summary, "=1+1")["failed"]) == (0, 1)
    assert cell(summary, "runaway")["diverged"] > 0.5
    assert "'=1+1" in (tmp_path / "results.csv").read_text()
    assert "RuntimeError: &lt;script&gt;" in (tmp_path / "report.html").read_text()


def test_few_demonstrations_are_the_first_of_the_usual_ones():
    scenario = with_own_experts("LQR", None, QUICK)["LQR"].scenario(0)
    conditions = Condition(), Condition("few_demonstrations", 0.25)
    usual, few = (scenario.trial(each).demonstrations for each in conditions)
    assert 4 * len(few.episode_lengths) == len(usual.episode_lengths)
    np.testing.assert_array_equal(few.actions, usual.actions[: len(few)])


def test_a_trials_environment_can_be_sent_to_another_process():
    env = with_own_experts("LQR", None, QUICK)["LQR"].scenario(0).trial(Condition()).env
    sent = cloudpickle.loads(cloudpickle.dumps(env))
    np.testing.assert_array_equal(sent.reset(seed=0)[0], env.reset(seed=0)[0])


def test_the_interquartile_mean_ignores_the_tails():
    mean, low, high = interquartile_mean([-1e6, 1, 2, 3, 4, 5, 6, 1e9])
    assert low < mean == 3.5 < high


def test_the_default_fit_controls_the_papers_shift_like_the_true_weights():
    rows = experiments.shift(64, 1, np.random.default_rng(0))
    cost = {row["controller"]: row["cost"] for row in rows}
    assert cost["default fit"] == pytest.approx(cost["true weights"], rel=0.02)


@pytest.mark.long
def test_reproduce_quick(tmp_path, capsys):
    assert main(["reproduce", "--quick", "--jobs", "1", "--out", str(tmp_path)]) == 0
    assert "radiation 2.268e-8" in capsys.readouterr().out
    assert {path.stem for path in tmp_path.glob("*.png")} == {
        "lqr",
        "temperature",
        "volume",
        "degree",
        "shift",
    }
    rows = list(csv.DictReader((tmp_path / "lqr.csv").read_text().splitlines()))
    assert max(float(row["distance"]) for row in rows) < 1e-5
