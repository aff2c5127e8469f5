"""What scripts written for imitation's BC, GAIL and AIRL pass to a constructor and to `train`."""

from __future__ import annotations

import dataclasses
import difflib
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from ioc_gym.control.selection import OptimalControl
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.data.layouts.rereading import DECISIVE, misfit
from ioc_gym.errors import InputError, listed
from ioc_gym.models.catalogue import with_spaces
from ioc_gym.models.registry import model_of
from ioc_gym.problem.memory import plain_of
from ioc_gym.problem.model import box_bounds
from ioc_gym.rl.rewards import Reward

# These tune gradient descent or a discriminator, and we have neither.
_TUNING = (
    "minibatch_size", "optimizer_cls", "optimizer_kwargs", "ent_weight", "l2_weight",
    "device", "demo_batch_size", "demo_minibatch_size", "n_disc_updates_per_round", "log_dir",
    "disc_opt_cls", "disc_opt_kwargs", "gen_replay_buffer_capacity", "init_tensorboard",
    "init_tensorboard_graph", "debug_use_ground_truth",
)  # fmt: skip
HOOKS = ("on_batch_end", "on_epoch_end")
BUDGETS = (
    "n_epochs", "n_batches", "log_interval", "log_rollouts_venv", "log_rollouts_n_episodes",
    "progress_bar", "reset_tensorboard", *HOOKS,
)  # fmt: skip


@dataclasses.dataclass
class Borrowed:
    """The keywords that mean something here too."""

    observation_space: Any = None
    action_space: Any = None
    policy: Any = None
    gen_algo: Any = None
    reward_net: Any = None
    gen_train_timesteps: int | None = None
    batch_size: int = 32  # DAgger reads it from its BC trainer.

    @classmethod
    def of(cls, keywords: Mapping[str, Any], own: Iterable[str]) -> Borrowed:
        fields = [field.name for field in dataclasses.fields(cls)]
        refuse_unknown("CostLearner", keywords, (*fields, *_TUNING, *own))
        if keywords.get("debug_use_ground_truth"):
            raise InputError(
                "debug_use_ground_truth=True asks for the true reward, which CostLearner never "
                "reads. Call gen_algo.learn() for that."
            )
        return cls(**{name: keywords[name] for name in fields if name in keywords})

    def environment(self, demonstrations: Any) -> str | None:
        """BC is given only spaces. The id of the environment that has them and fits the data."""
        if self.observation_space is None or self.action_space is None:
            return None
        box_bounds(self.action_space, "action_space")
        ids = with_spaces(self.observation_space, self.action_space)
        if len(ids) > 1 and demonstrations is not None:
            models = map(model_of, ids)
            errors = np.array([misfit(Demonstrations.of(demonstrations, m), m) for m in models])
            ids = [i for i, e in zip(ids, errors, strict=True) if not e > DECISIVE * errors.min()]
        if len(ids) != 1:
            found = f"each of {listed(ids)}" if ids else "no environment with a model"
            raise InputError(
                f"The dynamics are missing, and these spaces are those of {found}. Pass venv= too."
            )
        return ids[0]

    def untrained_policy(self) -> Any:
        """What a script scores before it trains; None if this is no such script."""
        if self.policy is None and self.gen_algo is None and self.action_space is not None:
            from stable_baselines3.common.policies import ActorCriticPolicy

            return ActorCriticPolicy(self.observation_space, self.action_space, lambda _: 0.0)
        return self.policy or getattr(self.gen_algo, "policy", None)

    def teach(self, control: OptimalControl, steps: int, rng: np.random.Generator) -> None:
        """imitation trains the networks that it is handed in place, and scripts rely on that."""
        if self.policy is None and self.reward_net is None:
            return
        from ioc_gym.rl.warm_start import Lessons, teach_policy, teach_reward

        cost, lessons = control.task.cost, Lessons.of(control, rng)
        view = plain_of(cost.model).view
        if self.policy is not None:
            teach_policy(self.policy, lessons, view, steps, rng)
        if self.reward_net is not None:
            teach_reward(self.reward_net, lessons, Reward(cost), view, steps, rng)


def refuse_unknown(caller: str, keywords: Iterable[str], known: Collection[str]) -> None:
    for name in keywords:
        if name not in known:
            close = difflib.get_close_matches(name, known, 1)
            remedy = f"Did you mean {close[0]!r}?" if close else "See help(CostLearner)."
            raise TypeError(f"{caller}() takes no {name!r}. {remedy}")
