"""`CostLearner`, with the interface of imitation's algorithms.

Whatever needs torch is imported where it is used, so that a fit alone does not wait for it.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ioc_gym._runtime import Seed
from ioc_gym.cost import TerminalCost
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.errors import InputError, listed, positive_integer
from ioc_gym.estimators.fit import Fit
from ioc_gym.estimators.pipeline import fit_cost
from ioc_gym.estimators.settings import Settings
from ioc_gym.features import Definition
from ioc_gym.model import Model
from ioc_gym.registry import as_model, make
from ioc_gym.rl.base import DemonstrationAlgorithm, silent_logger
from ioc_gym.rl.rewards import Reward

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.policies import BasePolicy

    from ioc_gym.rl.network import NetworkPolicy
    from ioc_gym.rl.reward_net import CostRewardNet


# How long imitation's BC is to train, which its scripts pass to `train`.
_BUDGETS = {"n_epochs", "n_batches", "log_interval", "progress_bar", "reset_tensorboard"}


class CostLearner(DemonstrationAlgorithm):
    """Recover the cost that an expert minimises, given the dynamics.

    Args:
        demonstrations: `Demonstrations`; a pair `(observations, actions)` of independent samples;
            a list of such pairs as episodes, whose actions are None if they were not logged; or
            whatever imitation's algorithms take.
        venv: an Env, a VecEnv or an id. It supplies the defaults of the next three.
        model: the dynamics.
        features: a dict from names to expressions or to functions of `(x, a)`; or "auto", for
            generic ones from the model and the data, which is the default for MuJoCo robots.
        discount: the expert's, in (0, 1].
        method: "sos" (the paper's estimator), "grid", "kkt", "rollouts", or "auto" to choose.
        degrees: the half-degrees `(d_psi, d_V)` of "sos"; None raises them until it settles.
        region: where the cost is to hold, as `{name: (low, high)}` or `(lows, highs)`; by default
            the data's padded bounding box. Samples outside it are left out.
        nonnegative: True, or the names of the weights that may not be negative.
        refine: whether to go on and match the expert's actions; None does so where it helps.
        rl_algo: an SB3 algorithm, for `train_policy`.
        rng: a seed or a generator, for subsampling and for training networks.
        custom_logger: an SB3 or imitation logger; by default nothing is logged.
        allow_variable_horizon: has no effect, since unequal episodes do not bias the estimators.
        shaping: add potential shaping to `reward_net`, `reward_train` and `train_policy`.
        horizon: the number of actions in the expert's receding plan, or "auto" to find it. By
            default the expert plans without end.
        terminal_cost: what the expert charges for the state after those actions: None; "running",
            for the features that take no action; or a dict of features with weights of their own.
    """

    def __init__(
        self,
        *,
        demonstrations: Any,
        venv: Any = None,
        model: Model | None = None,
        features: Mapping[str, Definition] | str | None = None,
        discount: float | None = None,
        method: str = "auto",
        degrees: tuple[int, int] | None = None,
        region: Any = None,
        nonnegative: bool | Iterable[str] = False,
        refine: bool | None = None,
        rl_algo: BaseAlgorithm | None = None,
        rng: Seed = None,
        custom_logger: Any = None,
        allow_variable_horizon: bool = False,
        shaping: bool = False,
        horizon: int | str | None = None,
        terminal_cost: TerminalCost = None,
    ) -> None:
        self.venv, self.rng = make(venv), np.random.default_rng(rng)
        self._settings = Settings.of(
            self.venv,
            model,
            features,
            discount,
            method,
            degrees,
            region,
            nonnegative,
            refine,
            horizon,
            terminal_cost,
        )
        self.rl_algo, self.shaping, self._logger = rl_algo, shaping, custom_logger
        self.allow_variable_horizon, self._horizon = allow_variable_horizon, None
        self._demonstrations: Demonstrations | None = None
        self._trainings = 0
        self._fit: Fit | None = None
        self._policy: BasePolicy | None = None
        if demonstrations is not None:
            self.set_demonstrations(demonstrations)

    def set_demonstrations(self, demonstrations: Any) -> None:
        """Replace the demonstrations. The last fit stands until `train` is called again."""
        self._demonstrations = Demonstrations.of(demonstrations, self._settings.template.model)

    def train(self, total_timesteps: int | None = None, **budget: Any) -> Fit:
        """Recover the cost.

        That needs no budget, so one passed by a script written for BC or AIRL is ignored; but if
        there is an `rl_algo`, it is then trained for `total_timesteps`, as AIRL's generator is.
        """
        if unknown := budget.keys() - _BUDGETS:
            raise TypeError(f"train() takes no {listed(unknown)}. Pass options to CostLearner.")
        self._fit, self._policy = fit_cost(self._data(), self._settings, self.rng), None
        if self._logger is not None:
            self._log(self._fit)
        if total_timesteps and self.rl_algo is not None:
            self.train_policy(total_timesteps)
        return self._fit

    @property
    def policy(self) -> BasePolicy:
        """The controller for the recovered cost as an SB3 policy: Riccati, a table, or MPC with
        derivatives or by sampling."""
        from ioc_gym.rl.policies import policy_of

        if self._policy is None:
            self._policy = policy_of(self._trained().control)
        return self._policy

    def policy_for(self, env_or_model: Any) -> BasePolicy:
        """The controller for the recovered cost on other dynamics with the same coordinates.

        A sampling controller first practises on them, which takes about a minute.
        """
        from ioc_gym.rl.policies import policy_of

        return policy_of(self._trained().control.on(as_model(env_or_model)))

    @property
    def reward_net(self) -> CostRewardNet:
        """Minus the recovered cost, for imitation's `RewardVecEnvWrapper`."""
        from ioc_gym.rl.reward_net import CostRewardNet

        return CostRewardNet(self._reward(self.shaping))

    reward_train = reward_net

    @property
    def reward_test(self) -> CostRewardNet:
        """The reward without shaping, which is the one that transfers to other dynamics."""
        from ioc_gym.rl.reward_net import CostRewardNet

        return CostRewardNet(self._reward(shaped=False))

    @property
    def logger(self) -> Any:
        if self._logger is None:
            self._logger = silent_logger()
        return self._logger

    @logger.setter
    def logger(self, logger: Any) -> None:
        self._logger = logger

    def train_policy(self, n_timesteps: int, **learn_options: Any) -> BaseAlgorithm:
        """Train `rl_algo` on the recovered cost alone, and return it."""
        from ioc_gym.rl.training import train_on

        if self.rl_algo is None:
            raise InputError("There is nothing to train. Pass rl_algo=, such as SAC(...).")
        steps = positive_integer(n_timesteps, "n_timesteps")
        train_on(self.rl_algo, self.venv, self._reward(self.shaping), steps, **learn_options)
        return self.rl_algo

    def reconstruct_policy(
        self,
        *,
        hidden: Sequence[int] = (128, 64),
        steps: int = 4000,
        batch_size: int = 128,
        learning_rate: float = 3e-3,
    ) -> NetworkPolicy:
        """The paper's network, trained on the Bellman residual plus the action error."""
        from ioc_gym.rl.reconstruction import reconstruct

        return reconstruct(
            self._trained(),
            self._data(),
            self.rng,
            hidden=[positive_integer(width, "hidden") for width in hidden],
            steps=positive_integer(steps, "steps"),
            batch_size=positive_integer(batch_size, "batch_size"),
            learning_rate=learning_rate,
        )

    def _reward(self, shaped: bool) -> Reward:
        fit = self._trained()
        return Reward(fit.cost, fit.value if shaped else None)

    def _log(self, fit: Fit) -> None:
        for name, weight in fit.weights.items():
            self.logger.record(f"ioc/weights/{name}", weight)
        for name in ("suboptimality", "method", "verdict"):
            self.logger.record(f"ioc/{name}", getattr(fit, name))
        self.logger.dump(self._trainings)
        self._trainings += 1

    def _data(self) -> Demonstrations:
        if self._demonstrations is None:
            raise InputError("There are no demonstrations yet. Call set_demonstrations() first.")
        return self._demonstrations

    def _trained(self) -> Fit:
        if self._fit is None:
            raise InputError("No cost has been recovered yet. Call train() first.")
        return self._fit
