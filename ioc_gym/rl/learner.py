"""`CostLearner`, with the interface of imitation's algorithms."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ioc_gym._runtime import Seed
from ioc_gym.data.coercion import as_demonstrations
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.errors import InputError
from ioc_gym.estimators.fit import Fit
from ioc_gym.estimators.pipeline import fit_cost
from ioc_gym.estimators.settings import Settings
from ioc_gym.features import Definition
from ioc_gym.model import Model
from ioc_gym.registry import make

if TYPE_CHECKING:
    from stable_baselines3.common.policies import BasePolicy


class CostLearner:
    """Recover the cost that an expert minimises, given the dynamics.

    Args:
        demonstrations: `Demonstrations`; a pair `(observations, actions)` of independent samples;
            a list of such pairs as episodes; or whatever imitation's algorithms take.
        venv: an Env, a VecEnv or an id. It supplies the defaults of the next three.
        model: the dynamics.
        features: a dict from names to expressions or to functions of `(x, a)`.
        discount: the expert's, in (0, 1].
        method: "sos" (the paper's estimator), "grid", "kkt", or "auto" to choose from the data.
        degrees: the half-degrees `(d_psi, d_V)` of "sos"; None raises them until it settles.
        region: where the cost is to hold, as `{name: (low, high)}` or `(lows, highs)`; by default
            the data's padded bounding box. Samples outside it are left out.
        nonnegative: True, or the names of the weights that may not be negative.
        refine: whether to go on and match the expert's actions; None does so where it helps.
        rng: a seed or a generator, for subsampling and for training networks.
    """

    def __init__(
        self,
        *,
        demonstrations: Any,
        venv: Any = None,
        model: Model | None = None,
        features: Mapping[str, Definition] | None = None,
        discount: float | None = None,
        method: str = "auto",
        degrees: tuple[int, int] | None = None,
        region: Any = None,
        nonnegative: bool | Iterable[str] = False,
        refine: bool | None = None,
        rng: Seed = None,
    ) -> None:
        self.venv, self.rng = make(venv), np.random.default_rng(rng)
        self._settings = Settings.of(
            self.venv, model, features, discount, method, degrees, region, nonnegative, refine
        )
        self._demonstrations: Demonstrations | None = None
        self._fit: Fit | None = None
        self._policy: BasePolicy | None = None
        if demonstrations is not None:
            self.set_demonstrations(demonstrations)

    def set_demonstrations(self, demonstrations: Any) -> None:
        """Replace the demonstrations. The last fit stands until `train` is called again."""
        self._demonstrations = as_demonstrations(demonstrations)

    def train(self) -> Fit:
        if self._demonstrations is None:
            raise InputError("There are no demonstrations yet. Call set_demonstrations() first.")
        self._fit, self._policy = fit_cost(self._demonstrations, self._settings, self.rng), None
        return self._fit

    @property
    def policy(self) -> BasePolicy:
        """An SB3 policy that is optimal for the recovered cost."""
        from ioc_gym.rl.policies import ControllerPolicy

        if self._policy is None:
            fit = self._trained()
            self._policy = ControllerPolicy(fit.cost.model, fit._control.controller())
        return self._policy

    def _trained(self) -> Fit:
        if self._fit is None:
            raise InputError("No cost has been recovered yet. Call train() first.")
        return self._fit
