"""The benchmark of the systems that bring no features."""

import dataclasses
import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import ioc_gym as ioc
from ioc_gym.benchmarks import run_benchmark
from ioc_gym.benchmarks.cases import with_everyday
from ioc_gym.benchmarks.everyday import SYSTEMS, best_constant
from ioc_gym.benchmarks.shifts import NO_SHIFT
from ioc_gym.benchmarks.summary import share_saved
from ioc_gym.benchmarks.tasks import EVERYDAY, QUICK_EVERYDAY
from ioc_gym.cli.main import main

STORED = Path(__file__).parent / "fixtures/benchmark_v3"
REACTOR = {"everyday": ["Reactor"], "seeds": 1, "quick": True}


def scores_of(summary, method):
    return {row["shift"]: row["score"] for row in summary if row["method"] == method}


def test_a_cost_carries_over_to_the_changed_plant_and_a_clone_does_not(tmp_path, capsys):
    (tmp_path / "mine.py").write_text(
        "import ioc_gym as ioc\n"
        "def brief(trial):\n"
        "    given = {'demonstrations': trial.demonstrations, 'venv': trial.env}\n"
        "    return ioc.CostLearner(**given, budget=0.1, rng=0).train()\n"
    )
    methods = ["--methods", "clone", f"{tmp_path}/mine.py:brief"]
    flags = ["--everyday", "Depot", "--quick", "--jobs", "1", "--out", str(tmp_path / "out")]
    assert main(["benchmark", *flags, *methods]) == 0
    results = json.loads((tmp_path / "out/results.json").read_text())
    assert (results["version"], results["seeds"]) == (3, [0])

    ours, clone, expert, constant = (
        scores_of(results["summary"], name)
        for name in ("brief", "clone", "expert", "best constant")
    )
    assert expert["none"] == expert["changed_plant_told"] == 1 > expert["changed_plant_untold"]
    assert constant["changed_plant_told"] <= 0
    assert min(ours["none"], clone["none"]) > 0.95
    assert clone["changed_plant_told"] == clone["changed_plant_untold"]
    assert ours["changed_plant_told"] > max(clone["changed_plant_told"] + 0.1, 0.85)

    _, true, recovered = (row[-1] for row in results["formulas"])
    assert true == "0.13*waiting + 0.58*vans + 1.7*(vans != 0)"
    assert "waiting" in recovered
    assert recovered in capsys.readouterr().out
    assert recovered in (tmp_path / "out/report.html").read_text()


def test_a_method_is_told_nothing_of_the_true_terms():
    sizes = dataclasses.replace(QUICK_EVERYDAY, rl_steps=1, steps=3)
    trial = with_everyday(["Depot"], sizes)["Depot"].scenario(1).trial(NO_SHIFT)
    assert trial.env.unwrapped.features == "auto"
    assert list(trial.env.unwrapped.cost.features.values()) == ["0"]
    trial.env.reset(seed=0)
    assert trial.env.step(3)[1] == 0


def test_the_suite_is_every_shipped_system_without_features():
    ours = (spec for spec in gym.registry.values() if spec.namespace == "ioc_gym")
    assert {spec.name for spec in ours if ".everyday." in spec.entry_point} == set(SYSTEMS)


def test_the_best_constant_is_found_among_amounts_and_among_labels():
    for system, target, nearest in (("Reactor", 2.3, [2.4]), ("Depot", 2.3, [2])):
        model = ioc.model_of(f"ioc_gym/{system}-v0")
        states = np.zeros((5, model.n_states))
        found = best_constant(model, lambda act: np.abs(act(states) - target).sum())  # noqa: B023
        assert found(states) == pytest.approx(np.tile(nearest, (5, 1)))


@pytest.mark.parametrize(
    ("cost", "constant", "expert", "score"),
    [(3, 5, 2, 2 / 3), (3, 1e9, 2, 5 / 6), (-3, -1, -5, 1 / 2)],
    ids=["plain", "a constant that runs away", "revenues"],
)
def test_the_score(cost, constant, expert, score):
    assert share_saved(cost, constant, expert) == pytest.approx(score)


def test_runs_stored_by_version_3_are_taken_up(tmp_path):
    shutil.copytree(STORED, tmp_path / "runs")
    before = {path: path.read_bytes() for path in (tmp_path / "runs").iterdir()}
    summary = run_benchmark(tmp_path, methods=["cost_learner"], **REACTOR)
    assert {path: path.read_bytes() for path in (tmp_path / "runs").iterdir()} == before
    assert scores_of(summary, "cost_learner")["changed_plant_told"] > 0.9
    assert "cost_learner" in json.loads((tmp_path / "results.json").read_text())["formulas"][2]
    with pytest.raises(ioc.InputError, match="another folder"):
        run_benchmark(tmp_path, envs=["LQR"], quick=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"everyday": ["Kettle"]}, "everyday has 'Kettle'. Pass some of .*Reactor"),
        ({"everyday": True, "envs": ["LQR"]}, "Leave out envs="),
        ({"everyday": True, "aims": True}, "Leave out everyday="),
        ({"everyday": True, "shifts": ["starts"]}, "changed_plant"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(tmp_path, arguments, message):
    with pytest.raises(ioc.InputError, match=message):
        run_benchmark(tmp_path / "out", **arguments)
    assert not (tmp_path / "out").exists()


@pytest.mark.long
def test_the_judge_is_not_lost_on_a_plant_that_runs_away():
    scenario = with_everyday(["Lane"], EVERYDAY)["Lane"].scenario(0)
    own, expert = (
        scenario.test(scenario.agent(), NO_SHIFT),
        scenario.test_yardstick("expert", NO_SHIFT),
    )
    assert own[0].mean() < 1.1 * expert[0].mean()
