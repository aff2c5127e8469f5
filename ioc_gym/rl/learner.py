"""`CostLearner`, with the interface of imitation's algorithms.

Whatever needs torch is imported where it is used, so that a fit alone does not wait for it.
"""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

import numpy as np

from ioc_gym._runtime import Array, PathLike, Seed
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.errors import InputError, positive_integer
from ioc_gym.estimators.exam.result import Exam
from ioc_gym.estimators.fit import Fit
from ioc_gym.estimators.pipeline import examine_cost, fit_cost
from ioc_gym.estimators.prediction.forecast import Forecast
from ioc_gym.estimators.settings import Settings
from ioc_gym.models.registry import as_model, make
from ioc_gym.problem.cost import Cost, TerminalCost, checked_cost
from ioc_gym.problem.features import Definition
from ioc_gym.problem.model import Model, outer_spaces
from ioc_gym.rl import LEARNING_RATE
from ioc_gym.rl.base import DemonstrationAlgorithm, log_fit, silent_logger
from ioc_gym.rl.drop_in import BUDGETS, HOOKS, Script, by_position, refuse_unknown
from ioc_gym.rl.rewards import Reward

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.policies import BasePolicy

    from ioc_gym.rl.network import NetworkPolicy
    from ioc_gym.rl.reward_net import CostRewardNet


TEACHING_STEPS = 1500  # of regression, for a network that is taught the result
SETTINGS = inspect.signature(Settings.of).parameters  # the keywords that are passed on to it

Groups = Iterable[Hashable] | None  # a label for each episode


class CostLearner(DemonstrationAlgorithm):
    """Recover the cost that an expert minimises, given the dynamics.

    Args:
        demonstrations: `Demonstrations`; a pair `(observations, actions)` of independent samples;
            a list of such pairs as episodes, whose actions are None if they were not logged; or
            whatever imitation's algorithms take, such as a finite system's occupancy vector.
        venv: an Env, a VecEnv or an id. It supplies the defaults of the next three.
        model: the dynamics.
        features: a dict from names to expressions or to functions of `(x, a)`; or "auto", to find
            a short formula, or on a robot generic curves.
        discount: the expert's, in [0, 1], or "auto" to estimate it.
        method: "sos" (the paper's estimator), "grid", "kkt", "rollouts", "lp", "entropy",
            "formula", "likelihood", or "auto" to choose.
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
            default the expert plans without end. On a finite system it is an episode's length.
        terminal_cost: what the expert charges for the state after those actions: None; "running",
            for the features that take no action; or a dict of features with weights of their own.
        budget: a factor on the work that a fit and `policy_for` may do. More gives a better cost
            and controller on a hard robot, and less gives a quick look.
        max_seconds: `train` stops about then, with the best so far. Its result then depends on the
            machine.
        state_names, action_names: for the model's columns, in place of its own.
        parameters: a first guess for each name in the features that stands for a number to fit.
        match: "actions" fits single steps, and "trajectories" whole paths from the demonstrated
            starts. "auto" takes the paths where much of the expert's action is lasting noise.
        groups: a label for each episode, such as a person's, to get a cost for each label too.
        mce_irl, imitation: any argument of imitation's algorithms. `gen_algo` is `rl_algo`, and
            `env` is `venv`. A `policy` or a `reward_net` is taught the result in place. Those that
            tune training are ignored.
    """

    def __init__(
        self,
        *mce_irl: Any,
        demonstrations: Any = None,
        venv: Any = None,
        model: Model | None = None,
        features: Mapping[str, Definition] | str | None = None,
        discount: float | str | None = None,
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
        budget: float = 1.0,
        max_seconds: float | None = None,
        state_names: Sequence[str] | None = None,
        action_names: Sequence[str] | None = None,
        parameters: Mapping[str, float] | None = None,
        match: str = "auto",
        groups: Groups = None,
        **imitation: Any,
    ) -> None:
        choices = {name: value for name, value in locals().items() if name in SETTINGS}
        imitation |= by_position(mce_irl, imitation)
        demonstrations = imitation.pop("demonstrations", demonstrations)
        self.rng = np.random.default_rng(imitation.pop("rng", rng))
        self._script = script = Script.of(imitation, inspect.signature(CostLearner).parameters)
        venv, self._notes = script.env if venv is None else venv, []
        if script.env is not None and script.reward_net is not None:  # as for MCE IRL
            choices["method"] = "entropy" if method == "auto" else method
            choices["features"] = "auto" if features is None and script.nonlinear else features
        if venv is None and model is None:
            if isinstance(demonstrations, Iterator):  # It is read once for each candidate.
                demonstrations = list(demonstrations)
            if venv := script.environment(demonstrations):
                self._notes = [f"No venv was given, so the dynamics are those of {venv}."]
        self.venv = make(venv)
        self._settings = Settings.of(self.venv, **choices)
        self._model = self._settings.template.model
        self.rl_algo, self.shaping = rl_algo or script.gen_algo, shaping
        self.allow_variable_horizon, self._horizon = allow_variable_horizon, None
        self._logger, self._trainings = custom_logger, 0
        self._demonstrations: Demonstrations | Array | None = None
        self._default_agent: BaseAlgorithm | None = None
        self._fit: Fit | None = None
        self._forecast: Forecast | None = None
        self._policy: BasePolicy | None = None
        if demonstrations is not None:
            self.set_demonstrations(demonstrations)

    def set_demonstrations(self, demonstrations: Any) -> None:
        """Replace the demonstrations. The last fit stands until `train` is called again."""
        self._demonstrations = self._settings.read(demonstrations, self._notes)

    def train(
        self,
        total_timesteps: int | None = None,
        callback: Callable[[int], None] | None = None,
        **budget: Any,
    ) -> Fit:
        """Recover the cost.

        The epochs or steps that a script written for BC or AIRL passes are ignored; but if
        there is an `rl_algo`, it is then trained for `total_timesteps`, as AIRL's generator is.
        `callback` gets the number of each round of that. BC's hooks are called once.
        """
        refuse_unknown("train", budget, BUDGETS)
        data = self._data()
        self._fit, self._policy = fit_cost(data, self._settings, self.rng), None
        self._forecast = None if isinstance(data, np.ndarray) else Forecast(self._fit, data)
        if self._logger is not None:
            log_fit(self._logger, self._fit, self._trainings)
        self._trainings += 1
        self._script.teach(self._fit.control, TEACHING_STEPS, self.rng)
        if total_timesteps and self.rl_algo is not None:
            size = total_timesteps if callback is None else self.gen_train_timesteps
            steps = positive_integer(int(size), "total_timesteps")
            with self._rewarded():
                for number in range(max(int(total_timesteps // size), 1)):
                    self.rl_algo.learn(steps, reset_num_timesteps=False)
                    if callback is not None:
                        callback(number)
        elif callback is not None:
            callback(0)
        for hook in filter(None, map(budget.get, HOOKS)):
            hook()
        return self._fit

    def examine(self, cost: Cost | None = None) -> Exam:
        """Train three agents from nothing on a cost, and see whether they do as the expert did.

        By default that is the recovered one. Any other needs no `train` first, and changes no fit.
        """
        cost = self._trained().cost if cost is None else checked_cost(cost)
        own = self._fit is not None and cost is self._fit.cost
        noise = self._trained().control.task.noise if own else None
        return examine_cost(self._data(), self._settings, cost, noise, self.rng)

    def score(self, demonstrations: Any, *, groups: Groups = None) -> dict[str, Any]:
        """How well the fit predicts any episodes, beside `baselines` that learnt from its own.

        Each has the total `log_likelihood` of the actions, their `action_error`, and for each state
        a `trajectory_error`. Errors are mean squares, or for discrete actions the share of wrong
        guesses. With `groups`, each episode is predicted by its group's cost.
        """
        return self._forecasting().score(Demonstrations.of(demonstrations, self._model), groups)

    def simulate(
        self, demonstrations: Any, draws: int = 1, *, groups: Groups = None
    ) -> Demonstrations:
        """The controller's episodes from those starts, under those exogenous states.

        One draw of continuous actions has no noise. More have the model's and the expert's, and
        come one after another, each with all the episodes.
        """
        episodes = Demonstrations.of(demonstrations, self._model)
        count = positive_integer(draws, "draws")
        return self._forecasting().simulate(episodes, count, groups, self.rng)

    def plot_paths(
        self, demonstrations: Any, path: PathLike | None = None, *, groups: Groups = None
    ) -> Figure:
        """Draw the three longest episodes with the bands of `simulate`; a path saves it."""
        from ioc_gym.estimators.prediction.plot import plot_paths

        episodes = Demonstrations.of(demonstrations, self._model)
        return plot_paths(self._forecasting(), episodes, groups, self.rng, path)

    @property
    def policy(self) -> BasePolicy:
        """The controller for the recovered cost as an SB3 policy: Riccati, a table, or MPC with
        derivatives or by sampling."""
        from ioc_gym.rl.policies import policy_of

        if self._policy is None and self._fit is None:
            self._policy = self._script.untrained_policy(self._model)
        if self._policy is None:
            self._policy = policy_of(self._trained().control, self.rng)
        return self._policy

    def policy_for(self, env_or_model: Any) -> BasePolicy:
        """The controller for the recovered cost on other dynamics with the same coordinates.

        A sampling controller first practises on them, which takes about a minute.
        """
        from ioc_gym.rl.policies import policy_of

        return policy_of(self._trained().control.on(as_model(env_or_model), self._settings.budget))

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

    # The names that imitation's adversarial trainers have for these.
    gen_algo = property(lambda self: self.rl_algo)
    venv_train = venv_wrapped = property(lambda self: self.venv)
    # What DAgger reads from its BC trainer.
    batch_size = property(lambda self: self._script.batch_size)
    observation_space = property(lambda self: outer_spaces(self._model)[0])
    action_space = property(lambda self: outer_spaces(self._model)[1])

    @property
    def gen_train_timesteps(self) -> int:
        """The steps of one round of `train`."""
        each = getattr(self.rl_algo, "n_steps", 1) * (getattr(self.rl_algo, "n_envs", None) or 1)
        return self._script.gen_train_timesteps or each

    def train_policy(self, n_timesteps: int = 10**6, **learn_options: Any) -> BaseAlgorithm:
        """Train `rl_algo` on the recovered cost alone, and return it.

        What its replay buffer already holds is given that cost's rewards first. Without an
        `rl_algo` it is SB3's PPO on `vec_env`, which goes on from where the last call left it.
        """
        learn_options.setdefault("reset_num_timesteps", False)
        steps = positive_integer(n_timesteps, "n_timesteps")
        if self.rl_algo is not None:
            with self._rewarded():
                self.rl_algo.learn(steps, **learn_options)
            return self.rl_algo
        from ioc_gym.rl.default_agent import trained_ppo

        task, reward = self._trained().control.task, self._reward(self.shaping)
        agent, seed = self._default_agent, int(self.rng.integers(2**31))
        agent = trained_ppo(agent, self.venv, task, reward, steps, seed, **learn_options)
        self._default_agent = agent
        return agent

    def test_policy(self, *, n_trajectories: int = 10, true_reward: bool = True) -> Any:
        """imitation's statistics of some episodes, as its density trainer gives them.

        They are those of `rl_algo` if there is one, and else of `policy`.
        """
        from ioc_gym.rl.training import statistics

        reward = None if true_reward else self._reward(shaped=False)
        count = positive_integer(n_trajectories, "n_trajectories")
        return statistics(self.rl_algo or self.policy, self.venv, reward, count, self.rng)

    def warm_start(
        self, agent: BaseAlgorithm | None = None, *, steps: int = TEACHING_STEPS
    ) -> BaseAlgorithm:
        """Teach an SB3 agent, by default `rl_algo`, to act as `policy` does, and return it.

        Its actor takes `steps` of regression, and then explores only a little. Its critic is left
        as it is.
        """
        from ioc_gym.rl.warm_start import teach_agent

        fit, agent = self._trained(), self._agent(agent)
        teach_agent(agent, fit.control, positive_integer(steps, "steps"), self.rng)
        return agent

    def reconstruct_policy(
        self,
        *,
        hidden: Sequence[int] = (128, 64),
        steps: int = 4000,
        batch_size: int = 128,
        learning_rate: float = LEARNING_RATE,
    ) -> NetworkPolicy:
        """The paper's network, trained on the Bellman residual plus the action error."""
        from ioc_gym.rl.reconstruction import reconstruct

        sizes = {"steps": steps, "batch_size": batch_size}
        options: dict[str, Any] = {name: positive_integer(n, name) for name, n in sizes.items()}
        options["hidden"] = [positive_integer(width, "hidden") for width in hidden]
        fit, data = self._trained(), self._data()
        return reconstruct(fit, data, self.rng, learning_rate=learning_rate, **options)

    def _reward(self, shaped: bool) -> Reward:
        fit = self._trained()
        return Reward(fit.cost, fit.value if shaped else None)

    def _agent(self, given: BaseAlgorithm | None = None) -> BaseAlgorithm:
        if (agent := given or self.rl_algo) is None:
            raise InputError("There is nothing to train. Pass rl_algo=, such as SAC(...).")
        if not hasattr(agent, "get_env"):
            raise TypeError(f"A {type(agent).__name__} is no SB3 algorithm. Pass one, such as PPO.")
        return agent

    def _rewarded(self) -> AbstractContextManager[None]:
        from ioc_gym.rl.training import rewarded

        return rewarded(self._agent(), self.venv, self._reward(self.shaping))

    def __getstate__(self) -> dict[str, Any]:
        """A copy has no logger, where imitation would give it one that prints."""
        forecast = self._forecast and dataclasses.replace(self._forecast)
        return vars(self) | {"_logger": None, "_forecast": forecast}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)

    def _data(self) -> Demonstrations | Array:
        if self._demonstrations is None:
            raise InputError("There are no demonstrations yet. Call set_demonstrations() first.")
        return self._demonstrations

    def _forecasting(self) -> Forecast:
        self._trained()  # It raises if there is no fit.
        if self._forecast is None:
            raise InputError("An occupancy vector shows no actions to predict. Train on episodes.")
        return self._forecast

    def _trained(self) -> Fit:
        if self._fit is None:
            raise InputError("No cost has been recovered yet. Call train() first.")
        return self._fit
