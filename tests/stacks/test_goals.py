"""Goal environments, and hindsight."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import SAC, HerReplayBuffer
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import ioc_gym as ioc
from mazes import played
from systems import box

FEATURES = {"gap": "abs(achieved_goal - desired_goal)", "effort": "a0**2"}


class Slider(gym.Env):
    observation_space = gym.spaces.Dict(
        dict.fromkeys(["achieved_goal", "desired_goal", "observation"], box(1))
    )
    action_space = box(1, 2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place, self.goal, self.age = *self.np_random.uniform(-1, 1, (2, 1)), 0
        return self.observe(), {}

    def observe(self):
        return {
            "achieved_goal": self.place,
            "desired_goal": self.goal,
            "observation": 2 * self.place,
        }

    def step(self, action):
        self.place, self.age = self.place + 0.1 * action, self.age + 1
        return self.observe(), 7.0, False, self.age == 12, {}

    def compute_reward(self, achieved_goal, desired_goal, info):
        return np.full(len(achieved_goal), 7.0)


def expected(cost, batch):
    seen = {key: values.numpy() for key, values in batch.observations.items()}
    return -cost(cost.model.to_state(seen), 2 * batch.actions.numpy())


def agent_on(env, **buffer):
    options = {"learning_starts": 30, "batch_size": 8, "buffer_size": 200, "seed": 0}
    return SAC(
        "MultiInputPolicy",
        env,
        replay_buffer_class=HerReplayBuffer,
        replay_buffer_kwargs=buffer,
        **options,
    )


@pytest.fixture(scope="module", autouse=True)
def _no_workers():
    """Each would spend seconds on its imports, and their number changes no result."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LOKY_MAX_CPU_COUNT", "1")
        yield


@pytest.fixture(scope="module")
def learner():
    episodes = played(
        Slider(), lambda o: (3 * (o["desired_goal"] - o["achieved_goal"])).clip(-2, 2), 4
    )[0]
    shown = [(list(seen), done) for seen, done in episodes]
    with pytest.warns(UserWarning, match="no fast model"):
        learner = ioc.CostLearner(
            demonstrations=shown, venv=Slider(), features=FEATURES, budget=0.01, rng=0
        )
    learner.train()
    return learner


@pytest.mark.once
def test_dicts_need_no_map(learner):
    seen = Slider().reset(seed=0)[0]
    assert learner.policy.predict(seen)[0].shape == (1,)
    batch = {key: np.tile(values, (3, 1)) for key, values in seen.items()}
    assert learner.reward_net.predict(batch, np.zeros((3, 1)), batch, np.zeros(3)).shape == (3,)


@pytest.mark.parametrize("normalised", [False, True])
@pytest.mark.once
def test_train_policy_rewards_the_goals_of_hindsight(learner, normalised, monkeypatch):
    venv = DummyVecEnv([Slider])
    learner.rl_algo = agent = agent_on(
        VecNormalize(venv, norm_reward=False) if normalised else venv
    )
    batches = []

    def train(batch_size, **_):
        normaliser = agent.get_vec_normalize_env()
        batch = agent.replay_buffer.sample(32, env=normaliser)
        seen = {key: values.numpy() for key, values in batch.observations.items()}
        batches.append((normaliser.unnormalize_obs(seen) if normalised else seen, batch))

    monkeypatch.setattr(agent, "train", train)
    learner.train_policy(36)
    (seen, batch), cost = batches[-1], learner.reward_net.cost
    rewards = -cost(cost.model.to_state(seen), 2 * batch.actions.numpy())
    np.testing.assert_allclose(batch.rewards[:, 0], rewards, atol=1e-4)
    assert "sample" not in vars(agent.replay_buffer)


@pytest.mark.once
def test_the_wrapper_computes_rewards_for_hindsight(learner):
    cost = learner.reward_net.cost
    agent = agent_on(ioc.LearnedReward(Slider(), cost), copy_info_dict=True).learn(30)
    batch = agent.replay_buffer.sample(32)
    np.testing.assert_allclose(batch.rewards[:, 0], expected(cost, batch), atol=1e-5)
    with pytest.raises(ioc.InputError, match="copy_info_dict"):
        agent_on(ioc.LearnedReward(Slider(), cost)).learn(32)
