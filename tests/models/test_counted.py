import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces

import ioc_gym as ioc
from ioc_gym.errors import ModelWarning
from stoves import played


class Unpublished(gym.Env):
    """FrozenLake, with its table out of sight."""

    def __init__(self, **keywords):
        self._lake = gym.make("FrozenLake-v1", **keywords).unwrapped
        self.observation_space = self._lake.observation_space
        self.action_space = self._lake.action_space

    def reset(self, *, seed=None, options=None):
        return self._lake.reset(seed=seed)

    def step(self, action):
        return self._lake.step(action)


def tables(**keywords):
    envs = Unpublished(**keywords), gym.make("FrozenLake-v1", **keywords)
    return (ioc.model_of(env).traits.finite for env in envs)


def test_a_certain_table_is_found_exactly_and_without_a_warning():
    counted, true = tables(is_slippery=False)
    np.testing.assert_array_equal(counted.terminal, true.terminal)
    np.testing.assert_array_equal(counted.kernel.toarray(), true.kernel.toarray())
    np.testing.assert_array_equal(counted.start, true.start)


def test_a_table_of_chances_is_estimated_and_says_so():
    with pytest.warns(ModelWarning, match="estimated from"):
        counted, true = tables(is_slippery=True, desc=["SFF", "FHG"])
    np.testing.assert_array_equal(counted.terminal, true.terminal)
    np.testing.assert_allclose(counted.kernel.toarray(), true.kernel.toarray(), atol=0.1)


class Yard(gym.Env):
    """The far corner ends the episode."""

    observation_space, action_space = spaces.MultiDiscrete([4, 3]), spaces.Discrete(4)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place = self.np_random.integers(2, size=2)
        return self.observe(), {}

    def observe(self):
        return self.place.copy()

    def step(self, action):
        self.place = np.clip(self.place + [(1, 0), (0, 1), (-1, 0), (0, -1)][action], 0, [3, 2])
        return self.observe(), -1.0, self.place.tolist() == [3, 2], False, {}

    def expert(self):
        return int(self.place[0] == 3)


class KeyedYard(Yard):
    observation_space = spaces.Dict(east=spaces.Discrete(4), north=spaces.Discrete(3, start=1))

    def observe(self):
        return {"east": self.place[0], "north": self.place[1] + 1}


class Offer(gym.Env):
    """Wait for a better offer, or take this one. Nothing shows that it was taken."""

    observation_space, action_space = spaces.Discrete(5), spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.offer = int(self.np_random.integers(5))
        return self.offer, {}

    def step(self, action):
        self.offer = self.offer if action else min(self.offer + 1, 4)
        return self.offer, -abs(self.offer - 3) * action, bool(action), False, {}

    def expert(self):
        return int(self.offer >= 3)


@pytest.mark.parametrize(
    "make", [Yard, KeyedYard, lambda: gym.wrappers.FlattenObservation(Yard()), Offer]
)
def test_short_episodes_in_discrete_spaces_are_repeated_exactly(make):
    env = gym.wrappers.TimeLimit(make(), 20)
    demonstrations, expert = played(env)
    learner = ioc.CostLearner(demonstrations=demonstrations, venv=env, rng=0)
    fit = learner.train()
    assert fit.verdict != "poor"
    assert (
        played(env, lambda seen: learner.policy.predict(seen, deterministic=True)[0])[1] == expert
    )
    assert ioc.check_model(fit.cost.model, env, steps=100).agrees
    # What the reward pays for a whole episode is what the cost says that it is worth.
    paid = ioc.LearnedReward(env, fit.cost)
    paid.reset(seed=0)
    total, over, weight = 0, False, 1
    while not over:
        _, reward, over, *_ = paid.step(env.unwrapped.expert())
        total, weight = total + weight * reward, weight * fit.cost.discount
    start = fit.cost.model.to_state(env.unwrapped.reset(seed=0)[0])
    assert total == pytest.approx(-fit.value(start).item(), abs=1e-6)


def test_the_fewest_weights_give_way_where_their_ties_would_mislead_an_agent():
    """One weight, on the last offer, leaves waiting for a better one tied with taking this one."""
    env = gym.wrappers.TimeLimit(Offer(), 20)
    fit = ioc.CostLearner(demonstrations=played(env)[0], venv=env, rng=0).train()
    assert fit.exam.passed
    assert "left ties" in fit.warnings[0]
    assert np.all(np.eye(2)[[0, 0, 0, 1, 1]] == fit.control.solution.optimal[0, :, :5].T)


def test_an_ending_at_a_fixed_step_is_no_part_of_a_counted_table():
    class Timed(Offer):
        def reset(self, **keywords):
            self.age = 0
            return super().reset(**keywords)

        def step(self, action):
            self.age += 1
            self.offer = (self.offer + action) % 5
            return self.offer, 0.0, self.age == 6, False, {}

    assert not ioc.model_of(Timed()).terminates


def test_the_columns_of_a_counted_table_take_the_users_names():
    options = {"venv": Yard(), "state_names": ["east", "north"], "rng": 0}
    own = ioc.CostLearner(demonstrations=played(Yard())[0], features={"e": "east"}, **options)
    assert abs(own.train().cost([11], [0])) == pytest.approx(3)


def test_a_function_is_given_the_columns_of_a_counted_table():
    model = ioc.model_of(Yard())
    cost = ioc.Cost(model, {"way": lambda x, a: np.abs(x - [3, 2]).sum(axis=-1)}, [1], 0.9)
    assert cost(model.to_state([[0, 0], [2, 2]]), [[0], [0]]).tolist() == [5, 1]


def test_an_environment_that_leaves_its_space_gets_copies():
    class Cliff(Yard):
        def step(self, action):
            self.place = self.place + 1
            return self.observe(), 0.0, bool(self.place[1] > 2), False, {}

    with pytest.warns(ModelWarning, match="has no fast model"):
        assert ioc.model_of(Cliff()).terminates
