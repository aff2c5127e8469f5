"""What earlier releases did and stored, and the bounds on other people's files."""

import json
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import ioc_gym as ioc
from ioc_gym.benchmarks import run_benchmark
from ioc_gym.exercises import grader
from robots import run
from systems import box, episodes_of, learn, make, worst_error

HERE = Path(__file__).parent


def test_a_method_may_have_the_name_of_a_later_yardstick(tmp_path):
    methods = []
    for name in ("random", "demonstrator", "without_cost"):
        methods.append(lambda trial: lambda seen: -seen.sum(axis=1, keepdims=True))
        methods[-1].__name__ = name
    run_benchmark(tmp_path, envs=["LQR"], methods=methods, seeds=1, quick=True, shifts=["none"])
    page = (tmp_path / "report.html").read_text()
    assert "Nothing separates the methods" in page
    assert all(f">{method.__name__}<" in page for method in methods)


def test_a_cost_file_rebuilds_what_the_program_registered(tmp_path, monkeypatch):
    def plant(mode="slow"):
        model = ioc.Model(lambda x, a: {"slow": 0.9, "fast": 0.5}[mode] * x + a, box(1), box(1))
        return ioc.ModelEnv(model, ioc.Cost(model, {"level": "x0**2"}, [1], 0.9))

    monkeypatch.setitem(gym.registry, "Plant-v0", gym.envs.registration.EnvSpec("Plant-v0", plant))
    gym.make("Plant-v0", mode="fast").unwrapped.cost.save(path := tmp_path / "cost.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"version": 1}))
    assert ioc.load_cost(path).model.step([1.0], [0.0]) == 0.5


def test_a_folder_of_the_first_six_exercises_is_whole(tmp_path):
    for file in HERE.parent.glob("solutions/0[1-6]_*.py"):
        shutil.copy(file, tmp_path)
    assert [files[0].exists() for files in grader.exercise_files(tmp_path)] == [True] * 6
    next(tmp_path.glob("06_*")).unlink()
    assert not grader.exercise_files(tmp_path)[5][0].exists()


def test_half_precision_is_no_change_of_the_observations():
    inner = make("LQR")
    env = ioc.LearnedReward(gym.wrappers.DtypeObservation(inner, np.float16), inner.unwrapped.cost)
    env.reset(options={"state": [0.7, -0.3]})
    _, reward, _, _, info = env.step(np.ones(1))
    assert reward == pytest.approx(info["original_env_rew"], rel=2e-3)


def test_a_robots_controller_from_the_second_release_still_balances():
    policy = ioc.load_policy(HERE / "fixtures/controller_v1_robot.npz")
    lengths = run(lambda: gym.make("InvertedPendulum-v5"), lambda o: policy.predict(o)[0], 2, 100)[
        1
    ]
    assert lengths.tolist() == [100, 100]


def test_a_replay_does_not_overrule_evidence_that_assumes_less():
    """One plan of 25 steps with a terminal cost, which the endless controller lacks."""
    truth, model = [1.0, 0.5, 2.0], ioc.model_of(make("LQR", noise=0))
    a, b = np.hsplit(model.step(*np.hsplit(np.eye(3), [2])).T, [2])
    value = 20 * np.eye(2)
    for _ in range(25):
        gain = np.linalg.solve(truth[2] + b.T @ value @ b, b.T @ value @ a)
        value = np.diag(truth[:2]) + a.T @ value @ (a - b @ gain)
    starts = np.random.default_rng(0).normal(size=(6, 2))
    shown = episodes_of(lambda x: -x @ gain.T, model.step, starts, 30)
    options = {"model": model, "discount": 1, "method": "kkt"}
    plain, default = (learn(shown, make("LQR"), refine=each, **options) for each in (False, None))
    assert worst_error(default, truth) < 1.5 * worst_error(plain, truth) + 0.01


@pytest.mark.parametrize(
    ("change", "message"),
    [({"frame_skip": 5000}, "far above the usual"), ({"xml_file": "robot"}, "could be a path")],
)
def test_a_file_cannot_ask_for_endless_work(tmp_path, change, message):
    record = json.loads((HERE / "fixtures/cost_v2.json").read_text())
    record["environment"] |= {"id": "HalfCheetah-v5", "keywords": change}
    (tmp_path / "cost.json").write_text(json.dumps(record))
    with pytest.raises(ioc.InputError, match=message):
        ioc.load_cost(tmp_path / "cost.json")


def test_a_keyword_that_causes_no_work_may_be_of_any_size(tmp_path):
    model = ioc.model_of(gym.make("Reacher-v5", reward_dist_weight=2500.0))
    ioc.Cost(model, {"time": "1"}, [1], 0.9).save(tmp_path / "cost.json")
    assert ioc.load_cost(tmp_path / "cost.json").model.origin == model.origin


@pytest.mark.skipif(sys.platform != "linux", reason="The caps are Linux's.")
@pytest.mark.parametrize("changes", [2, pytest.param(99, marks=pytest.mark.long)])
def test_every_field_of_every_format_may_be_changed(tmp_path, changes):
    import mutations  # It needs `resource`, which not every system has.

    with ProcessPoolExecutor(1, get_context("fork")) as child:
        failures, tried = child.submit(mutations.failures, tmp_path, changes).result()
    assert not failures
    assert tried > 300
