"""Discrete systems on both stacks."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.classic_control import AcrobotEnv
from scipy import sparse
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import ioc_gym as ioc
from mazes import best_actions, expected_return, played, random_system, rocking

NEWEST = {spec.name: spec.id for spec in gym.registry.values() if spec.namespace is None}


@pytest.fixture(autouse=True)
def _old_acrobot_runs(monkeypatch):
    """Gymnasium 0.29's uses a name that NumPy 2 removed."""
    monkeypatch.setitem(vars(np), "float_", np.float64)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("CartPole", {"length": 0.8, "force_mag": 4, "kinematics_integrator": "semi-implicit"}),
        ("CartPole", {"gravity": 3, "x_threshold": 0.1}),
        ("Acrobot", {"LINK_MASS_2": 0.4, "LINK_COM_POS_1": 0.3, "MAX_VEL_2": 3.0}),
        ("Acrobot", {"book_or_nips": "nips", "AVAIL_TORQUE": [3, 0, -5]}),
        ("Acrobot", {"torque_noise_max": 0.3}),
        ("MountainCar", {"force": 0.004, "gravity": 0.002, "goal_position": 0.1}),
        ("FrozenLake8x8", {}),
        ("Taxi", {}),
        ("CliffWalking", {}),
    ],
)
def test_a_model_follows_its_instance(name, changes):
    env = gym.make(NEWEST[name])
    vars(env.unwrapped).update(changes)
    assert ioc.check_model(ioc.model_of(env), env, steps=600).agrees
    assert not changes or not ioc.check_model(ioc.model_of(NEWEST[name]), env, steps=600).agrees


def test_a_subclass_with_other_equations_gets_its_own():
    class Damped(AcrobotEnv):
        def _dsdt(self, state):
            return np.array(super()._dsdt(state)) - state * [0, 0, 1, 1, 0]

    assert ioc.check_model(ioc.model_of(Damped()), Damped(), steps=200).agrees


def test_a_table_that_the_environment_does_not_follow_is_refused():
    env = gym.make("FrozenLake-v1")
    assert not ioc.check_model(ioc.model_of(env), gym.make("FrozenLake-v1", is_slippery=False))

    class Windy(type(env.unwrapped)):
        def step(self, action):
            return super().step((action + 1) % 4)

    with pytest.raises(ValueError, match="does not follow its own table"):
        ioc.model_of(Windy())


def test_every_form_of_a_table_gives_the_same_steps():
    rng = np.random.default_rng(0)
    kernel = random_system(rng)[0]
    by_action = [sparse.csr_matrix(each) for each in kernel.swapaxes(0, 1)]
    for form in (kernel.tolist(), sparse.csr_array(kernel.reshape(-1, 12)), by_action):
        drawn = ioc.Model.from_table(form).sample(np.full((20_000, 1), 7), [2], rng)
        shares = np.bincount(drawn[:, 0].astype(int), minlength=12) / len(drawn)
        np.testing.assert_allclose(shares, kernel[7, 2], atol=0.015)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"transitions": np.full((2, 3, 3), 1 / 3)}, r"shape \(2, 3, 3\)"),
        ({"transitions": np.full((3, 2, 3), 0.3)}, "action 0 in state 0 have the sum 0.9"),
        ({"transitions": [[[1.5, -0.5]], [[0, 1]]]}, "at least 0"),
        ({"terminal": [3]}, "names no states"),
        ({"start": [1, 1, 0]}, "no distribution"),
        ({"shape": (2, 2)}, "no map of 3"),
    ],
)
def test_a_bad_table_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        ioc.Model.from_table(**{"transitions": np.full((3, 2, 3), 1 / 3)} | arguments)


def test_a_wrapper_that_renumbers_actions_is_refused_beside_a_model():
    class Mirrored(gym.ActionWrapper):
        def action(self, action):
            return 1 - action

    class Idle(gym.Wrapper):
        def step(self, action):
            return self.env.step(action)

    assert not ioc.model_of(Idle(gym.make("CartPole-v1"))).view
    assert not ioc.model_of(Idle(gym.make("FrozenLake-v1"))).view
    with pytest.raises(ValueError, match="Mirrored changes the actions"):
        ioc.CostLearner(venv=Mirrored(gym.make("CartPole-v1")), model=ioc.model_of("CartPole-v1"))


@pytest.fixture(scope="module")
def driver():
    shown = played(gym.make("MountainCar-v0"), rocking, 5)[0]
    features = {"speed": "velocity**2", "time": "1"}  # Generic ones would take the exam.
    options = {"venv": "MountainCar-v0", "features": features, "shaping": True, "rng": 0}
    learner = ioc.CostLearner(demonstrations=shown, **options)
    learner.train()
    return learner


@pytest.mark.parametrize("kind", [PPO, DQN])
def test_an_agent_starts_from_the_controller_and_trains_on(driver, kind):
    venv = VecNormalize(make_vec_env("MountainCar-v0", 2, seed=0))
    options = {"n_steps": 32} if kind is PPO else {"learning_starts": 16}
    driver.rl_algo = agent = kind("MlpPolicy", venv, seed=0, **options)
    driver.warm_start(**{"steps": 400} if kind is PPO else {})

    def act(seen):
        return agent.predict(venv.normalize_obs(seen), deterministic=True)[0]

    assert played(gym.make("MountainCar-v0"), act, 2)[1] > -160
    driver.train_policy(64)
    assert agent.num_timesteps == 64


def test_a_finite_system_serves_stable_baselines():
    env = gym.make("FrozenLake-v1")
    best = best_actions(env)
    agent = DQN("MlpPolicy", env, learning_starts=8, seed=0)
    shown = played(env, best.__getitem__, 50)[0]
    learner = ioc.CostLearner(demonstrations=shown, venv=env, rl_algo=agent, rng=0)
    fit = learner.train()
    own = learner.warm_start(steps=200).predict(np.arange(16), deterministic=True)[0]
    assert expected_return(env, own) == pytest.approx(expected_return(env, best), abs=0.02)
    buffer = learner.train_policy(300).replay_buffer
    steps = (
        each[:300, 0] for each in (buffer.observations, buffer.actions, buffer.next_observations)
    )
    np.testing.assert_allclose(buffer.rewards[:300, 0], learner.reward_net.predict(*steps, None))
    rewarded = ioc.LearnedReward(gym.make("FrozenLake-v1", is_slippery=False), fit.cost)
    rewarded.reset()
    rewards = [rewarded.step(action)[1] for action in (1, 1, 2, 1, 2, 2)]
    assert rewards[-1] == pytest.approx(-fit.cost(14, 2) - 0.99 * fit.cost(15, 0))
    simulated = ioc.ModelEnv(fit.cost.model, fit.cost)
    assert simulated.reset(seed=0)[0] == 0
    assert simulated.step(1)[0] in env.observation_space
