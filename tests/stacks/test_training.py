import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import VecNormalize

import ioc_gym as ioc
from ioc_gym.models.registry import true_cost
from ioc_gym.rl.rewards import Reward
from ioc_gym.rl.training import rewarded
from systems import SQUARES, box, lqr_samples, make


def trained(**options):
    learner = ioc.CostLearner(demonstrations=lqr_samples(64, 0), venv=make("LQR"), rng=0, **options)
    learner.train()
    return learner


def short_episodes(copies=1):
    return make_vec_env(lambda: make("LQR", max_episode_steps=5), copies, seed=0)


@pytest.mark.parametrize("shown", [None, np.zeros(2)])
def test_nothing_is_charged_after_a_terminal_state(shown):
    class Absorbing(gym.Wrapper):
        last = None

        def step(self, action):
            if self.last is not None:
                return self.last if shown is None else shown, 0.0, False, False, {}
            observation, reward, terminated, *_ = self.env.step(action)
            self.last = observation if terminated else None
            return observation, reward, False, False, {}

    cost = true_cost(car := gym.make("MountainCarContinuous-v0"))
    env = ioc.LearnedReward(Absorbing(car), cost)
    observation, rewards = env.reset(seed=0)[0], []
    for _ in range(150):
        observation, reward, *_ = env.step(np.float32([1 if observation[1] >= 0 else -1]))
        rewards.append(reward)
    assert max(rewards[:60]) < 0
    assert rewards[-20:] == [0] * 20


def test_gymnasium_accepts_the_wrapper():
    env = ioc.LearnedReward(make("LQR"), make("LQR").unwrapped.cost)
    check_env(env, skip_render_check=True)
    assert env.reset(seed=1)[0].tolist() == make("LQR").reset(seed=1)[0].tolist()


@pytest.mark.parametrize("size", [1000, 24])
def test_a_refit_relabels_the_replay_buffer(size):
    agent = SAC("MlpPolicy", short_episodes(2), buffer_size=size, learning_starts=999, seed=0)
    learner = trained(rl_algo=agent)
    learner.train_policy(30)
    learner.set_demonstrations(lqr_samples(64, 1, weights=(1, 1, 9)))
    cost, buffer = learner.train(4).cost, agent.replay_buffer
    rows = slice(buffer.size())
    expected = -cost(buffer.observations[rows], 100 * buffer.actions[rows])
    np.testing.assert_allclose(buffer.rewards[rows], expected, rtol=1e-3)


def collector():
    return SAC("MlpPolicy", short_episodes(), buffer_size=50, learning_starts=999, seed=0)


def test_a_loaded_buffer_is_relabelled(tmp_path):
    collector().learn(3).save_replay_buffer(tmp_path / "buffer")
    learner = trained(rl_algo=(agent := collector()))
    learner.train_policy(2)
    agent.load_replay_buffer(tmp_path / "buffer")
    own = agent.replay_buffer.rewards[:3].copy()
    learner.train_policy(1)
    np.testing.assert_allclose(
        agent.replay_buffer.rewards[:3] * np.linalg.norm([1, 0.5, 0.25]), own, rtol=1e-4
    )


def test_nothing_reaches_across_a_reset_in_the_buffer():
    cost = ioc.Cost(ioc.model_of(make("LQR")), {"jerk": "(u - prev(u))**2"}, [1], 0.9)
    agent = collector().learn(2).learn(2)
    with rewarded(agent, None, Reward(cost)):
        agent.learn(2, reset_num_timesteps=False)
    buffer = agent.replay_buffer
    pairs = 100 * buffer.actions[:6].reshape(3, 2)
    expected = -(np.diff(pairs, prepend=0) ** 2)
    np.testing.assert_allclose(buffer.rewards[:6].reshape(3, 2), expected, rtol=1e-3)
    assert buffer.dones[3] == buffer.timeouts[3] == 1


def test_evaluation_under_vec_normalize():
    agent = PPO("MlpPolicy", VecNormalize(short_episodes()), n_steps=64, n_epochs=1)
    judge = VecNormalize(short_episodes(), training=False)
    callback = EvalCallback(judge, eval_freq=64, n_eval_episodes=1, verbose=0)
    trained(rl_algo=agent).train_policy(64, callback=callback)
    np.testing.assert_array_equal(judge.obs_rms.mean, agent.get_env().obs_rms.mean)


def test_long_feature_names_are_logged(tmp_path):
    stem = "squared_distance_from_the_target, in"
    features = {f"{stem} x": "p**2", f"{stem} v": "v**2", "u": "u**2"}
    trained(features=features, custom_logger=configure(str(tmp_path), ["log", "csv"]))
    header, row = (tmp_path / "progress.csv").read_text().splitlines()
    assert header.count(",") == row.count(",")
    assert "ioc/weights/squared_distance_from_the_target_ in v" in header


@pytest.mark.parametrize("kind", [PPO, SAC, TD3])
def test_a_warm_start_acts_as_the_controller(kind):
    venv = make_vec_env(lambda: gym.wrappers.RescaleAction(make("LQR", max_action=9.0), -1, 1))
    venv = VecNormalize(venv)
    agent = kind("MlpPolicy", venv, policy_kwargs={"net_arch": [32, 32]}, seed=0)
    trained().warm_start(agent, steps=400)
    states, actions = lqr_samples(100, 1)
    for deterministic, limit in ((True, 0.1), (False, 0.5)):
        chosen = 9 * agent.predict(venv.normalize_obs(states), deterministic=deterministic)[0]
        assert np.abs(chosen - actions).mean() < limit * actions.std()


def test_a_warm_start_ignores_an_input_that_no_cloning_had():
    model = ioc.Model(lambda x, a: (0.9 * x + a) * [1, 0], box(2), box(1, 9))
    cost = ioc.Cost(model, {"level": "x0**2", "effort": "a0**2"}, [1, 1], 0.9)
    seen = np.random.default_rng(0).normal(size=(100, 2)) * [1, 0]
    best = ioc.MPC(model, cost).predict(seen)[0]
    env = ioc.ModelEnv(model, cost)
    learner = ioc.CostLearner(demonstrations=(seen, best), venv=env, rng=0)
    learner.train()
    agent = learner.warm_start(PPO("MlpPolicy", env, seed=0), steps=100)
    pushed = seen + np.array([0, 3])
    chosen, disturbed = (agent.predict(each, deterministic=True)[0] for each in (seen, pushed))
    assert np.corrcoef(chosen[:, 0], best[:, 0])[0, 1] > 0.9
    np.testing.assert_array_equal(chosen, disturbed)


def test_state_dependent_exploration_gets_its_size():
    agent = SAC(
        "MlpPolicy", make("LQR", max_action=9.0), buffer_size=9, use_sde=True,
        policy_kwargs={"net_arch": [32, 32]}, seed=0,
    )  # fmt: skip
    trained().warm_start(agent, steps=100)
    states, actions = lqr_samples(200, 1)
    agent.policy.reset_noise(len(states))
    noise = agent.predict(states)[0] - agent.predict(states, deterministic=True)[0]
    assert 0.1 < noise.std() / actions.std() < 0.6


def test_a_warm_start_says_that_it_cannot_pass_on_a_memory():
    learner = ioc.CostLearner(
        demonstrations=ioc.demonstrate(make("LQR"), 16, 4, 0),
        venv=make("LQR"),
        features=SQUARES | {"jerk": "(u - prev(u))**2"},
    )
    learner.train()
    with pytest.warns(UserWarning, match="cannot see"):
        learner.warm_start(collector(), steps=1)


def test_a_saved_network_acts_through_wrappers(tmp_path):
    (network := trained().reconstruct_policy(steps=1)).save(tmp_path / "policy.npz")
    venv = VecNormalize(make_vec_env(lambda: gym.wrappers.RescaleAction(make("LQR"), -1, 1), 3))
    chosen = ioc.load_policy(tmp_path / "policy.npz", venv).predict(venv.reset())[0]
    np.testing.assert_allclose(100 * chosen, network.predict(venv.get_original_obs())[0], atol=1e-4)


@pytest.mark.parametrize("key", ["states", "outputs"])
def test_a_policy_file_without_numbers(tmp_path, key):
    learner, path = trained(), tmp_path / "policy.npz"
    (learner.policy if key == "states" else learner.reconstruct_policy(steps=1)).save(path)
    with np.load(path) as file:
        arrays = dict(file)
    np.savez(path, **arrays | {key: np.nan * arrays[key]})
    with pytest.raises(ioc.InputError, match="damaged"):
        ioc.load_policy(path)


def test_mistakes_point_to_their_remedies():
    with pytest.raises(ioc.InputError, match="warm_start"):
        PPO(trained().policy, make("LQR"))
    with pytest.raises(TypeError, match="Did you mean 'features'"):
        trained(feature={})
    space = gym.spaces.Box(-3, 3, (7,))
    with pytest.raises(ioc.InputError, match="Pass venv="):
        ioc.CostLearner(observation_space=space, action_space=space)
