"""The benchmark's own methods."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import functools
import io
import tempfile
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ioc_gym._runtime import FLOAT32_VALUE, Array
from ioc_gym.benchmarks.coding import box_of, within_reach
from ioc_gym.benchmarks.trial import Method, Trial
from ioc_gym.control.sampling.actor_critic import ActorCritic
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.errors import optional_import
from ioc_gym.estimators.fit import Fit
from ioc_gym.estimators.methods.rollouts import Rollouts
from ioc_gym.estimators.pipeline import fit_cost
from ioc_gym.estimators.settings import Settings
from ioc_gym.models.rows import encoded
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.memory import plain_of
from ioc_gym.problem.spaces import Labels, as_members


def cost_learner(trial: Trial) -> Fit:
    return _fit(trial, Settings.of(trial.env))


def paper(trial: Trial) -> Fit:
    return _fit(trial, Settings.of(trial.env, method="sos", refine=False))


def without_cost(trial: Trial) -> Fit:
    """The sampling controller with all its practice, on the distance from the expert alone."""
    return _fit(trial, dataclasses.replace(Settings.of(trial.env), estimator=_Unguided()))


class _Unguided(Rollouts):
    @staticmethod
    def weigh(actor_critic: ActorCritic, cost: Cost, clumsy: Any) -> ActorCritic:
        return dataclasses.replace(Rollouts.weigh(actor_critic, cost, clumsy), cost_unit=np.inf)


def _fit(trial: Trial, settings: Settings) -> Fit:
    demonstrations = trial.demonstrations
    if (model := plain_of(settings.template.model)).view:
        demonstrations = Demonstrations.of(demonstrations, model)
    return fit_cost(demonstrations, settings, trial.rng)


def clone(trial: Trial) -> Any:
    """Behaviour cloning. Labels become one-hot, and the network takes the one that scores best."""
    from ioc_gym.rl.network import train_network

    demos, seen, done = trial.demonstrations, trial.env.observation_space, trial.env.action_space
    rows = encoded(seen, demos.observations), encoded(done, demos.actions)
    inputs, outputs = map(box_of, (seen, done), rows)
    steps = trial.sizes.clone_steps
    net = train_network(*rows, inputs, outputs, trial.rng, hidden=(64, 64), steps=steps)

    def act(observations: Any) -> Array:
        scores, labels = net.predict(encoded(seen, observations))[0], Labels.of(done)
        return as_members(done, labels.best(scores) if labels else scores)

    return net if inputs is seen and outputs is done else act


def network(trial: Trial) -> Any:
    from ioc_gym.rl.reconstruction import reconstruct

    fit, steps = cost_learner(trial), trial.sizes.clone_steps
    return reconstruct(fit, trial.demonstrations, trial.rng, hidden=(128, 64), steps=steps)


def sac(trial: Trial) -> Any:
    from stable_baselines3 import SAC
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    from ioc_gym.rl.rewards import LearnedReward

    cost, demos = cost_learner(trial).cost, trial.demonstrations
    env = LearnedReward(trial.env, cost)
    env.action_space = within_reach(cost.model.action_space, demos.actions)
    venv = VecNormalize(DummyVecEnv([lambda: env]), gamma=cost.discount)
    options: dict[str, Any] = {"learning_rate": 2e-3, "policy_kwargs": {"net_arch": [64, 64]}}
    agent = SAC("MlpPolicy", venv, gamma=cost.discount, seed=_seed(trial), **options)
    agent.learn(trial.sizes.rl_steps)
    return lambda seen: agent.predict(venv.normalize_obs(seen), deterministic=True)[0]


def imitation_bc(trial: Trial) -> Any:
    bc = optional_import("imitation.algorithms.bc", "imitation", "The method imitation_bc")
    import torch
    from stable_baselines3.common.policies import ActorCriticPolicy

    from ioc_gym.rl.base import silent_logger

    torch.manual_seed(_seed(trial))
    seen, done = trial.env.observation_space, trial.env.action_space
    # imitation's default network and budget are too small to clone these experts.
    layers: dict[str, Any] = {"net_arch": [64, 64], "activation_fn": torch.nn.ReLU}
    trainer = bc.BC(
        observation_space=seen,
        action_space=done,
        # BC brings its own optimiser, so the policy's needs no learning rate.
        policy=ActorCriticPolicy(seen, done, lambda _: 0, **layers, **_standardised(trial)),
        demonstrations=trial.demonstrations.to_trajectories(),
        batch_size=min(128, len(trial.demonstrations)),
        rng=trial.rng,
        custom_logger=silent_logger(),
    )
    trainer.train(n_batches=3 * trial.sizes.clone_steps // 2, progress_bar=False)
    return trainer.policy


@contextlib.contextmanager
def adversary(name: str, trial: Trial) -> Iterator[Any]:
    """imitation's GAIL or AIRL, untrained, with the settings that learnt best on Pendulum-v1."""
    module = optional_import(f"imitation.algorithms.adversarial.{name}", "imitation", name.upper())
    from imitation.rewards.reward_nets import BasicRewardNet, NormalizedRewardNet
    from imitation.util.logger import configure
    from imitation.util.networks import RunningNorm
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_util import make_vec_env

    seed, gail = _seed(trial), name == "gail"
    venv = make_vec_env(lambda: copy.deepcopy(trial.env), 16, seed=seed)
    generator = PPO(
        "MlpPolicy", venv, n_steps=256, batch_size=256, gamma=0.95 if gail else 0.9,
        learning_rate=1e-3, use_sde=not gail, sde_sample_freq=4,
        policy_kwargs=_standardised(trial), seed=seed,
    )  # fmt: skip
    spaces = venv.observation_space, venv.action_space
    net = BasicRewardNet(*spaces, use_action=gail, normalize_input_layer=RunningNorm)
    # Its logger needs a folder, and its progress bar has no switch.
    with tempfile.TemporaryDirectory() as scratch, contextlib.redirect_stderr(io.StringIO()):
        yield getattr(module, name.upper())(
            demonstrations=trial.demonstrations.to_trajectories(),
            venv=venv,
            gen_algo=generator,
            reward_net=net if gail else NormalizedRewardNet(net, RunningNorm),
            demo_batch_size=min(512, len(trial.demonstrations)),
            n_disc_updates_per_round=16,
            custom_logger=configure(scratch, format_strs=[]),
            log_dir=scratch,
            allow_variable_horizon=True,
        )


def _adversarial(name: str, trial: Trial) -> Any:
    with adversary(name, trial) as trainer:
        trainer.train(trial.sizes.adversarial_steps)
    return (trainer.policy, trainer.reward_test) if name == "airl" else trainer.policy


def _standardised(trial: Trial) -> dict[str, Any]:
    """SB3's policy keywords that scale the observations as the demonstrations suggest."""
    import torch
    from stable_baselines3.common.torch_layers import FlattenExtractor

    observations = torch.tensor(trial.demonstrations.observations, dtype=torch.float32)
    mean, spread = observations.mean(0), observations.std(0).clamp(min=FLOAT32_VALUE)

    class Standardise(FlattenExtractor):
        def forward(self, observations: torch.Tensor) -> torch.Tensor:
            return (observations - mean) / spread

    return {"features_extractor_class": Standardise}


def _seed(trial: Trial) -> int:
    return int(trial.rng.integers(2**31))


# These are no functions of a trial, and do not compete: the others are measured by them.
YARDSTICKS = EXPERT, DEMONSTRATOR, RANDOM = "expert", "demonstrator", "random"
_FUNCTIONS = cost_learner, paper, clone, without_cost, network, sac, imitation_bc
METHODS: dict[str, Method] = {function.__name__: function for function in _FUNCTIONS}
METHODS |= {name: functools.partial(_adversarial, name) for name in ("gail", "airl")}
NEED_IMITATION = ("imitation_bc", "gail", "airl")
# A fresh agent on the reward of each method that may have one, and as a yardstick on the true one.
RETRAINED, ON_TRUTH = "retrained", "retrained (true reward)"
WITH_REWARDS = ("paper", "airl")  # beside cost_learner


def is_yardstick(row: Mapping[str, Any]) -> bool:
    """Whether a row is a yardstick's. A user's method may have the name of an absent one."""
    present = {EXPERT: True, DEMONSTRATOR: not row.get("fit_seconds"), RANDOM: "score" in row}
    return bool(present.get(row["method"], row["method"] == ON_TRUTH))


def is_plotted(row: Mapping[str, Any]) -> bool:
    """Whether figures show a row's method. They leave out the two ends of the scale."""
    return not is_yardstick(row) or row["method"] in (DEMONSTRATOR, ON_TRUTH)
