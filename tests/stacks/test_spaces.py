"""Demonstrations, policies and rewards in whatever spaces an environment has."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.evaluation import evaluate_policy

import ioc_gym as ioc
from stoves import (
    Counted,
    Cubed,
    Geared,
    Keyed,
    Nested,
    Paired,
    Scalars,
    Signed,
    Stove,
    Switched,
    Tabled,
    played,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*has no fast model")
SHOWINGS = [Paired, Nested, Tabled, Switched, Geared, Keyed, Counted, lambda: Cubed(Stove())]


class NestedSigned(Nested, Signed):
    """Observed as the first kind is, it takes the actions of the second."""


class PairedGeared(Paired, Geared):
    pass


class ScalarsKeyed(Scalars, Keyed):
    pass


# Every kind of observation and of action is in one of these.
PAIRINGS = [NestedSigned, PairedGeared, ScalarsKeyed, Tabled, Switched, lambda: Cubed(Counted())]


@pytest.mark.parametrize("make", PAIRINGS)
@pytest.mark.once
def test_a_fit_and_its_agents_work_in_the_environments_terms(make, tmp_path, monkeypatch):
    """One fit serves all three checks, since it takes most of their time."""
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # A worker would spend seconds on its imports.
    demonstrations, expert = played(make())
    brief = {"max_seconds": 1e-9, "budget": 0.1}
    learner = ioc.CostLearner(demonstrations=demonstrations, venv=make(), rng=0, **brief)
    cost = learner.train().cost
    assert played(make(), lambda seen: learner.policy.predict(seen)[0])[1] > 1.2 * expert

    agent = learner.train_policy(1)
    agent.save(tmp_path / "agent.zip")
    own, loaded = (
        played(make(), lambda seen, a=each: a.predict(seen, deterministic=True)[0], 1)[1]
        for each in (agent, PPO.load(tmp_path / "agent.zip"))
    )
    assert own == loaded

    if make is NestedSigned:  # A user's agent is taught and trained through the flattening.
        vector = ioc.vec_env(make(), cost, copies=2, seed=0)
        learner.rl_algo = agent = PPO("MlpPolicy", vector, n_steps=4, batch_size=8, seed=0)
        learner.warm_start(steps=300)
        assert evaluate_policy(agent, ioc.vec_env(make(), copies=4, seed=0), 12)[0] > 1.5 * expert
        assert learner.train_policy(8).num_timesteps == 8


@pytest.mark.parametrize("make", SHOWINGS)
def test_a_reward_reads_them_too(make):
    model = ioc.model_of(make())
    heat, dial = model.state_names[:2]
    env = ioc.LearnedReward(make(), ioc.Cost(model, {"gap": f"{heat} - {dial}"}, [1], 0.9))
    env.reset(seed=0)
    for _ in range(20):
        gap = env.unwrapped.heat - env.unwrapped.dial
        assert env.step(env.unwrapped.expert())[1] == pytest.approx(-gap, abs=0.03)


@pytest.mark.parametrize("make", [Paired, Nested])
def test_vec_env_flattens_as_gymnasium_does_on_a_learnt_model_and_on_copies(make):
    model = ioc.Model.from_data(played(make())[0], make())
    cost = ioc.Cost(model, {"heat": model.state_names[0]}, [1], 0.9)
    for vector in (ioc.vec_env(make(), copies=2, seed=0), ioc.vec_env(model, cost, 2, seed=0)):
        vector.reset()
        rows = vector.step(np.zeros((2, 1)))[0]
        assert vector.observation_space.shape == rows.shape[1:] == (4,)
        np.testing.assert_array_equal(rows[:, 1:].sum(axis=1), 1)


@pytest.mark.parametrize("make", [Paired, Nested])
def test_a_wrapper_that_only_passes_on_labels_beside_amounts_is_let_through(make):
    class Passing(gym.Wrapper):
        def step(self, action):
            return self.env.step(action)

    cost = ioc.Cost(ioc.model_of(make()), {"step": "1"}, [1], 0.9)
    env = ioc.LearnedReward(Passing(make()), cost)
    env.reset(seed=0)
    assert env.step(np.zeros(1))[1] == -1


def test_a_cost_for_a_wrapper_that_cannot_be_undone_asks_for_it():
    cost = ioc.Cost(ioc.model_of(Cubed(Stove())), {"heat": "x0"}, [1], 0.9)
    with pytest.raises(ioc.InputError, match="Add that wrapper"):
        ioc.LearnedReward(Stove(), cost)


def test_names_reach_an_environments_own_features():
    env = gym.make("ioc_gym/LQR-v0")
    names = {"state_names": ["v", "p"], "action_names": ["push"]}
    fit = ioc.CostLearner(demonstrations=ioc.demonstrate(env, rng=0), venv=env, **names).train()
    assert fit.cost.features["position"] == "v**2"
    assert fit.cost.features["effort"] == "push**2"
    with pytest.raises(ioc.InputError, match="does not name"):
        ioc.CostLearner(venv=env, state_names=["p"])


class Lift(gym.Env):
    """Floors from -2 to 3, of which 2 is the goal. The actions are the moves."""

    observation_space, action_space = spaces.Discrete(6, start=-2), spaces.Discrete(3, start=-1)

    def __init__(self):
        floors = {(s, a): min(max(s + a, -2), 3) for s in range(-2, 4) for a in (-1, 0, 1)}
        self.P = {s: {} for s in range(-2, 4)}
        for (floor, move), reached in floors.items():
            self.P[floor][move] = [(1.0, reached, 0, reached == 2)]

    def reset(self, *, seed=None, options=None):
        self.floor = -2
        return self.floor, {}

    def step(self, action):
        _, self.floor, reward, ended = self.P[self.floor][int(action)][0]
        return self.floor, reward, ended, False, {}


def test_a_finite_system_keeps_its_environments_numbers():
    episodes = [([-2, -1, 0, 1, 2], [1] * 4), ([3, 2], [-1])]
    fit = (learner := ioc.CostLearner(demonstrations=episodes, venv=Lift())).train()
    assert learner.policy.predict(np.array([-2, 3]), deterministic=True)[0].tolist() == [1, -1]
    env = ioc.LearnedReward(Lift(), fit.cost)
    env.reset()
    assert env.step(1)[1] == -fit.cost(0, 2)
    assert env.step(1)[1] == -fit.cost(1, 2)


WAY = np.array([0, 4, 8, 9, 13, 14, 15]), np.array([1, 1, 2, 1, 2, 2])


def lake(**keywords):
    return gym.make("FrozenLake-v1", is_slippery=False, **keywords)


def on_the_lake(demonstrations=(WAY,), **options):
    learner = ioc.CostLearner(demonstrations=list(demonstrations), venv=lake(), **options)
    learner.train()
    return learner


def test_a_state_may_be_a_one_hot_row_or_one_part_of_a_dict():
    seen = {"place": WAY[0], "mask": np.ones((7, 4))}
    policy, rows = on_the_lake([(seen, WAY[1])]).policy, np.eye(16)[WAY[0][:-1]]
    assert policy.predict(rows, deterministic=True)[0].tolist() == WAY[1].tolist()
    assert policy.predict(rows[2], deterministic=True)[0] == 2
    assert policy.predict(rows[2].astype(int), deterministic=True)[0].shape == (16,)


def test_zeros_and_ones_for_every_state_are_flags():
    model = ioc.Model.from_table(np.eye(4)[:, None], terminal=[0.0, 0, 1, 0])
    assert model.is_terminal(np.c_[:4.0]).tolist() == [False, False, True, False]


def test_a_reward_on_another_map_has_that_maps_endings():
    cost = ioc.Cost(ioc.model_of(lake()), {"step": "1"}, [1], 0.9)
    env = ioc.LearnedReward(lake(desc=["SFFF", "FFFF", "HFHF", "FFHG"]), cost)
    env.reset(seed=0)
    assert [env.step(action)[1] for action in (1, 2, 2, 2)] == [-1] * 4


def test_a_count_of_steps_that_was_handed_back_and_then_dropped_begins_anew():
    policy, starts = on_the_lake(horizon=8).policy, np.zeros(1, bool)
    state = None
    for _ in range(3):
        state = policy.predict(np.array([0]), state, starts)[1]
    assert state[0] == [3]
    assert policy.predict(np.array([0]), None, starts)[1][0] == [1]


def test_a_buffer_of_discrete_actions_is_relabelled():
    agent = DQN("MlpPolicy", lake(), learning_starts=1000, buffer_size=100, seed=0).learn(20)
    learner = on_the_lake(rl_algo=agent, features={"left": "action == 0", "step": "1"})
    learner.train_policy(4)
    buffer = agent.replay_buffer
    steps = (
        each[:20, 0] for each in (buffer.observations, buffer.actions, buffer.next_observations)
    )
    expected = learner.reward_test.predict(*map(np.ravel, steps), buffer.dones[:20, 0])
    np.testing.assert_allclose(buffer.rewards[:20, 0], expected, rtol=1e-6)


def test_an_agent_with_masks_is_taught():
    masked = pytest.importorskip("sb3_contrib").MaskablePPO("MlpPolicy", lake(), device="cpu")
    agent = on_the_lake(rng=0).warm_start(masked, steps=100)
    assert agent.predict(WAY[0][:-1], deterministic=True)[0].tolist() == WAY[1].tolist()


def test_a_long_horizon_goes_to_the_estimator_whose_work_grows_in_step_with_it():
    learner = ioc.CostLearner(demonstrations=[WAY], venv=lake(), horizon=200, discount=0.9)
    assert learner.train().method == "entropy"
