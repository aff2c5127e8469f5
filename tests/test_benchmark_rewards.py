"""The benchmark's judgement of rewards, and its discrete, Box2D and goal environments."""

import dataclasses
import json

import gymnasium as gym
import numpy as np
import pytest

import ioc_gym as ioc
from ioc_gym.benchmarks import run_benchmark, sweep
from ioc_gym.benchmarks.aims import AIMS, episode_of
from ioc_gym.benchmarks.cases import with_aims, with_demonstrations
from ioc_gym.benchmarks.epic import canonical, distance
from ioc_gym.benchmarks.methods import clone
from ioc_gym.benchmarks.products import acting
from ioc_gym.benchmarks.shifts import Condition, conditions_of, shifted
from ioc_gym.benchmarks.tasks import RECORDED
from ioc_gym.cli.main import main
from mazes import balancing, best_actions, expected_return, played, rocking
from systems import box


def case_of(env, demonstrations):
    (case,) = with_demonstrations([env], demonstrations, None, RECORDED).values()
    return case


def test_epic_ignores_scale_and_shaping_and_follows_its_formula():
    rng = np.random.default_rng(0)
    coverage = rng.normal(size=(3, 4000, 1))

    def apart(one, other):
        return distance(*(canonical(each, coverage, 0.9) for each in (one, other)))

    def effort(x, a, y):
        return -a[:, 0]

    def shaped(x, a, y):
        return 3 * effort(x, a, y) + 0.9 * np.exp(y[:, 0]) - np.exp(x[:, 0]) + 5

    assert apart(effort, shaped) == pytest.approx(0, abs=1e-6)
    assert apart(effort, lambda x, a, y: a[:, 0]) == pytest.approx(1)
    # Independent parts of equal size have a correlation of 1 / sqrt(2) with their sum.
    mixed = apart(effort, lambda x, a, y: y[:, 0] - a[:, 0])
    assert mixed == pytest.approx(np.sqrt((1 - 0.5**0.5) / 2), abs=0.02)
    assert apart(effort, lambda x, a, y: np.ones(len(x))) is None


def test_a_fresh_agent_tells_a_right_reward_from_a_wrong_one(tmp_path, monkeypatch):
    # As many copies as a full budget has. The few of a small one take four times as long.
    monkeypatch.setattr("ioc_gym.benchmarks.fresh.COPIES", (64, 64))
    fits = []

    def backwards(trial):
        fits.append(trial)
        return lambda seen, done: np.square(seen).sum(axis=1)

    def plain(trial):
        return lambda seen: 0 * seen[:, :1]

    options = {"envs": ["LQR"], "seeds": 1, "quick": True, "shifts": [], "rl_budget": 0.6}
    summary = run_benchmark(tmp_path, methods=["retrained", backwards, plain], **options)
    rows = {row["method"]: row for row in summary}
    ours, wrong, true = (
        rows[f"retrained{each}"] for each in ("", " (backwards)", " (true reward)")
    )
    assert (len(fits), len(rows)) == (1, 6)
    assert ours["relative_cost"] == pytest.approx(true["relative_cost"], rel=0.02)
    assert ours["relative_cost"] < 1.1 < 3 < wrong["relative_cost"]
    assert rows["backwards"]["relative_cost"] == wrong["relative_cost"]
    assert ours["epic_distance"] < 1e-3 < 0.7 < wrong["epic_distance"]
    assert "The recovered rewards" in (tmp_path / "report.html").read_text()
    assert run_benchmark(tmp_path, methods=["retrained", backwards, plain], **options) == summary
    assert len(fits) == 1


@pytest.mark.parametrize("name", AIMS)
def test_each_aim_is_served_best_by_its_own_episode(name):
    cost, siblings = AIMS[name].cost(), [n for n in AIMS if AIMS[n].robot == AIMS[name].robot]
    episodes = {each: ioc.load_demonstrations(episode_of(each)) for each in siblings}
    means = {
        each: cost(cost.model.to_state(shown.observations), shown.actions).mean()
        for each, shown in episodes.items()
    }
    assert min(means, key=means.get) == name
    states = cost.model.to_state(episodes[name].observations)
    misses = np.abs(cost.model.step(states[:-1], episodes[name].actions[:-1]) - states[1:])
    assert np.median(misses.max(axis=1)) < 1e-3


def test_the_suite_says_whether_a_reward_tells_aims_apart(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(
        "def parks(trial):\n    return lambda seen, done, after, ended: -abs(after[:, 0] - 0.5)"
    )
    command = "benchmark --aims pole --methods mine.py:parks --quick --seeds 1 --jobs 1 --out o"
    assert main([*command.split(), "--rl-budget", "0"]) == 1
    assert main([*command.split(), "--rl-budget", "0.005"]) == 0
    results = json.loads((tmp_path / "o/results.json").read_text())
    assert results["sizes"]["rl_steps"] == 10
    header, *rows = results["rewards"]
    told = {row[0]: row[header.index("told apart")] for row in rows}
    assert told == {"pole_parks": "1 of 1", "pole_paces": "0 of 1"}
    assert "told apart" in capsys.readouterr().out
    with pytest.raises(ioc.InputError, match="cheetah_backs"):
        with_aims(["dog"], RECORDED)


@pytest.mark.parametrize(
    ("name", "expert"), [("CartPole-v1", balancing), ("MountainCar-v0", rocking)]
)
def test_discrete_episodes_get_their_true_return_and_shifts_reach_the_model(name, expert):
    shown, paid = played(gym.make(name), expert, 3)
    case = case_of(name, shown)
    assert case.scenario(0).standard.returns.mean() == pytest.approx(paid)
    assert {"gravity_told", "sticky_actions"} <= {each.shift for each in conditions_of(case.shifts)}
    light, (seen, done) = shifted(gym.make(name), Condition("gravity_told", 0.5)), shown[0]
    steps = [ioc.model_of(env).step(seen[:-1], done[:, None]) for env in (light, name)]
    assert np.abs(np.subtract(*steps)).max() > 1e-4


@pytest.mark.long
def test_a_finite_system_with_the_clone_and_a_fresh_agent(tmp_path):
    env = gym.make("FrozenLake-v1")
    shown = played(env, (best := best_actions(env)).__getitem__, 100)[0]
    options = {"methods": ["cost_learner", "clone", "retrained"], "seeds": 1, "quick": True}
    summary = run_benchmark(
        tmp_path, envs="FrozenLake-v1", demonstrations=shown, shifts=["sticky_actions"], **options
    )
    returns = {(row["method"], row["shift"]): row["return"] for row in summary}
    assert not any(row["failed"] for row in summary)
    assert returns["expert", "none"] == pytest.approx(expected_return(env, best), abs=0.2)
    assert min(returns["cost_learner", "none"], returns["clone", "none"]) > 0.4


@pytest.mark.filterwarnings("ignore:.*no fast model")
def test_box2d_is_scored_by_what_its_file_logged(tmp_path):
    pytest.importorskip("Box2D")
    shown = ioc.Demonstrations.of(played(gym.make("LunarLander-v3"), lambda _: 0, 3)[0])
    arrays = {key: getattr(shown, key) for key in ("observations", "actions", "episode_lengths")}
    np.savez(path := tmp_path / "logged.npz", returns=[1, 2, 3], **arrays)
    case = case_of("LunarLander-v3", path)
    assert case.scenario(0).standard.returns.tolist() == [1, 2, 3]
    assert {"gravity_told", "wind"} <= {each.shift for each in conditions_of(case.shifts)}
    with pytest.warns(UserWarning, match="reward_threshold, 200"):
        case_of("LunarLander-v3", shown)


class Reach(gym.Env):
    observation_space = gym.spaces.Dict({"achieved_goal": box(1), "desired_goal": box(1)})
    action_space = box(1, 1)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.seen, self.age = {key: self.np_random.uniform(-1, 1, 1) for key in KEYS}, 0
        return self.seen, {}

    def step(self, action):
        self.seen = self.seen | {"achieved_goal": self.seen["achieved_goal"] + 0.3 * action}
        self.age += 1
        return self.seen, self.compute_reward(*self.seen.values(), {}), False, self.age == 20, {}

    def compute_reward(self, achieved_goal, desired_goal, info):
        return -float(abs(achieved_goal - desired_goal)[0] > 0.1)


KEYS = "achieved_goal", "desired_goal"


@pytest.mark.filterwarnings("ignore:.*no fast model")
def test_a_goal_environment_with_farther_goals(tmp_path, monkeypatch):
    def reach(_):
        return Reach()

    episodes, paid = played(Reach(), lambda o: (2 * (o[KEYS[1]] - o[KEYS[0]])).clip(-1, 1), 30)
    shown = [(list(seen), done) for seen, done in episodes]
    options = {"methods": ["clone"], "shifts": ["far_goals", "weak_actions"], "seeds": 1}
    monkeypatch.setattr(sweep, "RECORDED", dataclasses.replace(RECORDED, clone_steps=600))
    summary = run_benchmark(tmp_path, envs=[reach], demonstrations=shown, **options)
    returns = {(row["method"], row["shift"]): row["return"] for row in summary}
    assert returns["expert", "none"] == pytest.approx(paid)
    assert returns["clone", "none"] == pytest.approx(paid, abs=1)
    assert (
        returns["clone", "far_goals"] < returns["clone", "weak_actions"] < returns["clone", "none"]
    )


class Tiring(gym.Env):
    """Each step of an episode pays less than the one before."""

    observation_space, action_space = box(1), box(1, 1)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state, self.age = self.np_random.uniform(-1, 1, 1), 0
        return self.state, {}

    def step(self, action):
        self.state, self.age = 0.9 * self.state + 0.1 * action, self.age + 1
        return self.state, 1 / self.age, False, False, {}


def test_each_logged_episode_is_scored_from_a_reset():
    shown = played(gym.wrappers.TimeLimit(Tiring(), 3), np.negative, 4)[0]
    returns = case_of(lambda _: Tiring(), shown).scenario(0).standard.returns
    assert returns == pytest.approx([1 + 1 / 2 + 1 / 3] * 4)


@pytest.mark.parametrize("name", ["CartPole-v1", "Pendulum-v1"])
def test_the_clone_is_a_policy_in_the_environments_own_terms(name):
    env = gym.make(name)
    expert = balancing if name == "CartPole-v1" else lambda seen: seen[:1]
    trial = case_of(name, played(env, expert, 2)[0]).scenario(0).trial(Condition())
    brief = dataclasses.replace(trial, sizes=dataclasses.replace(trial.sizes, clone_steps=400))
    shown, policy = trial.demonstrations, clone(brief)
    actions = acting(policy)(shown.observations)
    assert all(action in env.action_space for action in actions)
    assert np.abs(actions.ravel() - shown.actions.ravel()).mean() < 0.2
    assert isinstance(policy, ioc.NetworkPolicy) == (name == "Pendulum-v1")
