"""The benchmark on imperfect experts and on someone else's, and how it says who wins."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import ioc_gym as ioc
from ioc_gym.benchmarks import run_benchmark
from ioc_gym.benchmarks.cases import with_demonstrations, with_own_experts
from ioc_gym.benchmarks.shifts import ROBOT_SHIFTS, Condition, conditions_of, shifted
from ioc_gym.benchmarks.standings import findings, standings_of
from ioc_gym.benchmarks.summary import interval
from ioc_gym.benchmarks.tasks import QUICK, RECORDED
from ioc_gym.cli.main import main
from ioc_gym.models.registry import make
from robots import run
from systems import box

STORED = Path(__file__).parent / "fixtures/benchmark_v2"


class Cart(gym.Env):
    """Its state is in attributes of its own, and nobody has registered its cost."""

    observation_space, action_space = box(2), box(1, 2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place, self.speed = self.np_random.uniform(-1, 1), 0.0
        return np.array([self.place, self.speed]), {}

    def step(self, action):
        reward = 1 - self.place**2
        self.place, self.speed = self.place + 0.2 * self.speed, self.speed + 0.2 * action[0]
        return np.array([self.place, self.speed]), reward, False, False, {"bonus": reward}


def cart(_):
    return Cart()


def braking(observations):
    return (-observations @ [[1.0], [1.5]]).clip(-2, 2)


def same(trial):
    trial.env.reset(seed=0)
    assert trial.env.step(np.ones(1))[1:] == (0, False, False, {})
    return braking


@pytest.fixture(autouse=True, scope="module")
def _cart_has_a_model():
    def step(x, a):
        return x + 0.2 * np.concatenate([x[..., 1:], a], axis=-1)

    ioc.register_model(Cart, ioc.Model(step, box(2), box(1, 2)))


@pytest.mark.parametrize("name", ["cart", "Pendulum-v1", "Hopper-v5"])
def test_the_demonstrations_return_is_the_one_that_the_environment_paid(name):
    env = cart if name == "cart" else name
    build, rng = (lambda: make(Cart() if name == "cart" else name)), np.random.default_rng(0)
    shape = 3, *build().action_space.shape
    paid, lengths, seen, done = run(build, lambda _: rng.uniform(-1, 1, shape), 3, steps=60)
    episodes = [(x[: n + 1], u[:n]) for x, u, n in zip(seen, done, lengths, strict=True)]
    (case,) = with_demonstrations([env], episodes, None, RECORDED).values()
    np.testing.assert_allclose(case.scenario(0).standard.returns, paid, rtol=1e-4)


def test_scores_run_from_a_random_policy_to_the_demonstrations(tmp_path):
    shown = run(Cart, braking, 20, steps=25)[2:]
    options = {"envs": [cart], "methods": [same], "seeds": 2, "shifts": ["episodes"]}
    summary = run_benchmark(tmp_path, demonstrations=shown, **options)
    scores = {(row["method"], row["severity"]): row["score"] for row in summary}
    assert (scores.pop(("expert", 0)), scores.pop(("random", 0))) == (pytest.approx(1), 0)
    assert scores == pytest.approx({("same", count): 1 for count in (0, 16, 4, 1)}, abs=0.05)
    with pytest.raises(ioc.InputError, match="other demonstrations"):
        run_benchmark(tmp_path, demonstrations=shown, episodes=3, **options)


def test_a_stored_folder_of_version_2_gains_a_shift_and_loses_nothing(tmp_path, capsys):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    (path,) = tmp_path.glob("runs/*cost_learner*")
    before = json.loads(path.read_text())["tests"]
    command = "benchmark --envs ioc_gym/LQR-v0 --quick --jobs 1 --seeds 1 --methods cost_learner"
    files = ["--out", str(tmp_path), "--demonstrations", str(tmp_path / "demonstrations.npz")]
    assert main([*command.split(), *files, "--shifts", "parameters_told"]) == 0
    after = json.loads(path.read_text())["tests"]
    assert (after[:1], len(after)) == (before, 3)
    assert "parameters told 1.8" in capsys.readouterr().out


@pytest.mark.parametrize("condition", conditions_of(ROBOT_SHIFTS)[1::2], ids=str)
def test_each_change_moves_the_robot_otherwise_and_reaches_its_model(condition):
    plain, other = make("HalfCheetah-v5"), shifted(make("HalfCheetah-v5"), condition)
    actions = np.random.default_rng(0).uniform(-1, 1, (30, 6))
    paths = []
    for env in (plain, other):
        paths.append([env.reset(seed=0)[0], *(env.step(action)[0] for action in actions)])
    assert np.abs(np.subtract(*paths)).max() > 0.1
    np.testing.assert_allclose(
        ioc.model_of(other).step(paths[1][:-1], actions), paths[1][1:], atol=1e-4
    )


def test_a_push_changes_the_speed_by_its_size():
    env = shifted(make("HalfCheetah-v5"), Condition("pushes", 0.5))
    env.reset(seed=0)
    robot, data, blows = env.unwrapped.model, env.unwrapped.data, []
    for _ in range(400):
        env.step(np.zeros(6))
        blows.append(np.linalg.norm(data.xfrc_applied) * env.unwrapped.dt / robot.body_mass.sum())
    assert max(blows) == pytest.approx(0.5)
    assert 10 < np.count_nonzero(blows) < 30


@pytest.mark.parametrize("expert", ["short_horizon", "hidden_feature", "rl"])
def test_no_cost_in_the_learners_features_is_optimal_for_an_imperfect_expert(expert):
    (case,) = with_own_experts("LQR", expert, QUICK).values()
    scenario = case.scenario(0)
    trial = scenario.trial(Condition())
    assert list(trial.env.unwrapped.features) == ["position", "velocity", "effort"]
    usual = trial.env.unwrapped.cost.with_weights([1, 0.5, 0.25])
    shown, optimal = (
        scenario.test(each, Condition())[0].mean()
        for each in (scenario.simulation.experts["demonstrator"], scenario.policy(usual))
    )
    assert (optimal / shown if expert == "hidden_feature" else shown / optimal) > 1.02


def rows_of(column, figures):
    return [
        {"env": env, "method": method, "seed": seed, "shift": shift, "severity": 1, column: value}
        for (env, shift, method), values in figures.items()
        for seed, value in enumerate(values)
    ]


def test_costs_are_averaged_as_ratios_and_compared_seed_by_seed():
    luck = np.array([1, 2, 4, 8, 16])
    costs = {("A", "s", "one"): luck, ("B", "s", "one"): 4 * luck}
    costs |= {("A", "s", "other"): 1.1 * luck, ("B", "s", "other"): 4.4 * luck}
    (standing,) = standings_of(rows_of("relative_cost", costs))[0].values()
    assert interval(standing.draws["one"])[0] == pytest.approx(2 * np.mean([2, 4, 8]))
    assert interval(standing.draws["one"])[2] > interval(standing.draws["other"])[1]
    assert standing.beaten == ["other"]


def test_the_sentences_name_each_winner_and_each_tie():
    scores = {("A", "wind", "ours"): [0.9] * 4, ("A", "wind", "clone"): [0.5] * 4}
    scores |= {("A", "rain", "ours"): [0.1] * 4, ("A", "rain", "clone"): [0.3] * 4}
    scores |= {("A", "fog", "ours"): [0.1, 0.9] * 2, ("A", "fog", "clone"): [0.9, 0.2] * 2}
    assert findings(*standings_of(rows_of("score", scores))) == [
        "clone is ahead under rain 1: clone has 0.30 [0.30, 0.30], and ours 0.10 [0.10, 0.10].",
        "ours is ahead under wind 1: ours has 0.90 [0.90, 0.90], and clone 0.50 [0.50, 0.50].",
        "Nothing separates the methods under fog 1.",
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"envs": ["Hopper-v5"]}, "no expert for Hopper-v5.*--demonstrations"),
        ({"experts": ["lazy"]}, "short_horizon"),
        ({"experts": []}, "empty"),
        ({"envs": ["Moon"]}, "envs has 'Moon'.*'LQR'"),
        ({"methods": [lambda trial: 0, lambda trial: 1]}, "two entries called '<lambda>'"),
        ({"shifts": ["gravity"]}, "shifts has 'gravity'"),
        ({"envs": ["LQR", "CartPole"], "demonstrations": ["one.npz"]}, "as many files"),
        ({"envs": "LQR", "demonstrations": (np.eye(9)[:, :2], np.ones((9, 1)))}, "whole episodes"),
    ],
)
def test_refusals(tmp_path, options, message):
    with pytest.raises(ioc.InputError, match=message):
        run_benchmark(tmp_path / "out", **options)
    assert not list(tmp_path.iterdir())


def test_environments_may_come_from_an_iterator():
    assert list(with_own_experts(iter(["LQR", "CartPole"]), None, QUICK)) == ["LQR", "CartPole"]
