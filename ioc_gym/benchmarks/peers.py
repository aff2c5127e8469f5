"""imitation's BC, GAIL and AIRL, with the aids that our own agents have.

Their networks work in the spreads of the demonstrations, their copies of the environment step at
the model's speed, and where a plant can run away their episodes begin short.
"""

from __future__ import annotations

import contextlib
import functools
import io
import tempfile
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium.spaces import Box
from imitation.algorithms.adversarial.airl import AIRL
from imitation.algorithms.adversarial.gail import GAIL
from imitation.algorithms.bc import BC
from imitation.rewards.reward_nets import BasicRewardNet, BasicShapedRewardNet, NormalizedRewardNet
from imitation.util.logger import configure
from imitation.util.networks import RunningNorm
from stable_baselines3 import PPO

from ioc_gym._runtime import Array
from ioc_gym.benchmarks.trial import Trial
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.data.in_model.samples import to_samples
from ioc_gym.errors import InputError
from ioc_gym.models.envs.flat import flat_view
from ioc_gym.models.registry import model_of
from ioc_gym.models.rows import encoded
from ioc_gym.rl.base import silent_logger
from ioc_gym.rl.default_agent import ACTIVATION, ScaledPolicy
from ioc_gym.rl.vector import lengthening, paying

COPIES, BATCHES, DEMO_BATCH = 64, 4, 512  # the second in an epoch of the generator


class Tuning(NamedTuple):
    """The settings of GAIL or AIRL that bench/tuning.py searches.

    Attributes:
        steps: of each copy, in a round.
        epochs, rate, foresight: the generator's; its discount is 1 - 1 / foresight.
        updates, reward_rate: the discriminator's, in a round.
        sees_actions, shaped: whether the reward does, and whether it has a potential beside it.
    """

    steps: int = 16
    epochs: int = 4
    rate: float = 1e-3
    foresight: int = 25
    updates: int = 4
    reward_rate: float = 1e-3
    sees_actions: bool = True
    shaped: bool = False


TUNED = {"gail": Tuning(reward_rate=3e-3), "airl": Tuning(epochs=10, rate=3e-4)}


def cloned(trial: Trial) -> ScaledPolicy:
    """imitation's default network and budget are too small to clone these experts."""
    torch.manual_seed(trial.seed())
    seen, done = trial.env.observation_space, trial.env.action_space
    # BC brings its own optimiser, so the policy's needs no learning rate.
    policy = ScaledPolicy(seen, done, lambda _: 0, **_policy_keywords(trial))
    trainer = BC(
        observation_space=seen,
        action_space=done,
        policy=_scaled(policy, trial),
        demonstrations=trial.demonstrations.to_trajectories(trial.env.action_space),
        batch_size=min(128, len(trial.demonstrations)),
        rng=trial.rng,
        custom_logger=silent_logger(),
    )
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # torch's, on its logging
        trainer.train(n_batches=3 * trial.sizes.clone_steps // 2, progress_bar=False)
    return policy


@contextlib.contextmanager
def adversary(name: str, trial: Trial, tuning: Tuning | None = None) -> Iterator[Any]:
    """An untrained "gail" or "airl", by default with the settings that learnt best."""
    if not isinstance(space := trial.env.observation_space, Box):
        raise InputError(f"{name} needs observations in a Box, and not {space}. Leave it out.")
    tuning, seed = tuning or TUNED[name], trial.seed()
    cut = lengthening(model_of(trial.env), trial.sizes.adversarial_steps, seed)
    venv = paying(trial.env, None, COPIES, seed, cut)
    generator = PPO(
        ScaledPolicy,
        venv,
        tuning.rate,
        n_steps=tuning.steps,
        batch_size=COPIES * tuning.steps // BATCHES,
        n_epochs=tuning.epochs,
        gamma=1 - 1 / tuning.foresight,
        policy_kwargs=_policy_keywords(trial),
        seed=seed,
        device="cpu",
    )
    _scaled(generator.policy, trial)
    net = _reward_net(trial, tuning)
    # Its logger needs a folder, and its progress bar has no switch.
    with tempfile.TemporaryDirectory() as scratch, contextlib.redirect_stderr(io.StringIO()):
        yield {"gail": GAIL, "airl": AIRL}[name](
            demonstrations=trial.demonstrations.to_trajectories(trial.env.action_space),
            venv=venv,
            gen_algo=generator,
            reward_net=net if name == "gail" else NormalizedRewardNet(net, RunningNorm),
            demo_batch_size=min(DEMO_BATCH, len(trial.demonstrations)),
            n_disc_updates_per_round=tuning.updates,
            disc_opt_kwargs={"lr": tuning.reward_rate},
            custom_logger=configure(scratch, format_strs=[]),
            log_dir=scratch,
            allow_variable_horizon=True,
        )


def adversarial(name: str, trial: Trial, tuning: Tuning | None = None) -> Any:
    """The trained policy, and beside AIRL's its reward without the shaping."""
    with adversary(name, trial, tuning) as trainer:
        trainer.train(max(trial.sizes.adversarial_steps, trainer.gen_train_timesteps))
    return (trainer.policy, trainer.reward_test) if name == "airl" else trainer.policy


class InSpreads(torch.nn.Module):
    """A network's first layer, for as many of these demonstrated columns as it has inputs.

    imitation's own `RunningNorm` would follow a plant that runs away, and lose sight of the expert.
    """

    def __init__(self, shown: Array, width: int) -> None:
        super().__init__()
        columns = shown[:, :width]
        spread = np.where(np.ptp(columns, axis=0) > 0, columns.std(axis=0), 1)
        self._mean, self._spread = torch.Tensor(columns.mean(axis=0)), torch.Tensor(spread)

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        return torch.asinh((inputs - self._mean) / self._spread)


class Unending(BasicShapedRewardNet):  # type: ignore[misc]
    """Only the generator's steps are ever `done`, which would give it away to the discriminator."""

    def forward(self, state: Any, action: Any, next_state: Any, done: Any) -> torch.Tensor:
        return super().forward(state, action, next_state, torch.zeros_like(done))


def _reward_net(trial: Trial, tuning: Tuning) -> Any:
    seen, done, demos = trial.env.observation_space, trial.env.action_space, trial.demonstrations
    shown = np.c_[encoded(seen, demos.observations), encoded(done, demos.actions)]
    kind: Any = BasicRewardNet
    if tuning.shaped:
        kind = functools.partial(Unending, discount_factor=1 - 1 / tuning.foresight)
    first_layer = functools.partial(InSpreads, shown)
    return kind(seen, done, use_action=tuning.sees_actions, normalize_input_layer=first_layer)


def _policy_keywords(trial: Trial) -> dict[str, Any]:
    flat = flat_view(trial.env.observation_space, trial.env.action_space)
    return {"flat": flat, "activation_fn": ACTIVATION}


def _scaled(policy: Any, trial: Trial) -> Any:
    model = model_of(trial.env)
    shown = to_samples(Demonstrations.of(trial.demonstrations, model), model)[0]
    policy.scale_to(model, shown.states, shown.actions)
    return policy
