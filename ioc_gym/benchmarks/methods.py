"""The benchmark's own methods."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.benchmarks.coding import box_of, within_reach
from ioc_gym.benchmarks.trial import Method, Trial
from ioc_gym.control.sampling.actor_critic import ActorCritic
from ioc_gym.data.demonstrations import Demonstrations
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


def without_cost(trial: Trial) -> tuple[Fit, None]:
    """The sampling controller with all its practice, on the distance from the expert alone."""
    settings = dataclasses.replace(Settings.of(trial.env), estimator=_Unguided())
    return _fit(trial, settings), None  # a policy with no reward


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
    agent = SAC("MlpPolicy", venv, gamma=cost.discount, seed=trial.seed(), **options)
    agent.learn(trial.sizes.rl_steps)
    return lambda seen: agent.predict(venv.normalize_obs(seen), deterministic=True)[0]


def imitation_bc(trial: Trial) -> Any:
    from ioc_gym.benchmarks.peers import cloned

    return cloned(trial)


def _adversarial(name: str, trial: Trial) -> Any:
    from ioc_gym.benchmarks.peers import adversarial

    return adversarial(name, trial)


# These are no functions of a trial, and do not compete: the others are measured by them.
EXPERT, DEMONSTRATOR, RANDOM, CONSTANT = "expert", "demonstrator", "random", "best constant"
YARDSTICKS = EXPERT, DEMONSTRATOR, RANDOM, CONSTANT
_FUNCTIONS = cost_learner, paper, clone, without_cost, network, sac, imitation_bc
METHODS: dict[str, Method] = {function.__name__: function for function in _FUNCTIONS}
METHODS |= {name: functools.partial(_adversarial, name) for name in ("gail", "airl")}
NEED_IMITATION = ("imitation_bc", "gail", "airl")
# A fresh agent on the reward of each method that may have one, and as a yardstick on the true one.
RETRAINED, ON_TRUTH = "retrained", "retrained (true reward)"
WITH_REWARDS = ("paper", "airl")  # beside cost_learner


def is_yardstick(row: Mapping[str, Any]) -> bool:
    """Whether a row is a yardstick's. A user's method may have the name of an absent one."""
    present = {EXPERT: True, DEMONSTRATOR: not row.get("fit_seconds"), RANDOM: "return" in row}
    return bool(present.get(row["method"], row["method"] in (ON_TRUTH, CONSTANT)))


def is_plotted(row: Mapping[str, Any]) -> bool:
    """Whether figures show a row's method. They leave out the two ends of the scale."""
    return not is_yardstick(row) or row["method"] in (DEMONSTRATOR, ON_TRUTH)
