"""The view that an environment's wrappers give of it. One that cannot be undone is refused."""

from __future__ import annotations

import functools
import warnings
from typing import Any

from gymnasium import spaces

from ioc_gym.errors import InputError
from ioc_gym.models.envs.copying import env_copy, rewrapped
from ioc_gym.models.envs.flat import Flattened
from ioc_gym.models.envs.layers import each_copy, first_copy, inner, layers, space_of
from ioc_gym.models.envs.probe import KINDS, chain_between, record
from ioc_gym.problem.model import Model
from ioc_gym.problem.spaces import is_discrete
from ioc_gym.problem.views import Chain, Normalised, Renumbered, View, alike

# These libraries' classes of these names only watch, and a copy of some would write files.
_LIBRARIES = ("gymnasium.", "stable_baselines3.", "imitation.", "seals.", "ioc_gym.")
_WATCHERS = {
    "TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "RewardWrapper",
    "RecordVideo", "HumanRendering", "RenderCollection", "Monitor", "VecMonitor",
    "VecVideoRecorder", "VecNormalize", "RolloutInfoWrapper", "BufferingWrapper",
    "RewardVecEnvWrapper", "LearnedReward", "VecLearnedReward", "ExposePOMDPStateWrapper",
}  # fmt: skip


def view_of(env: Any, model: Model | None = None) -> View:
    """What the wrappers do to the innermost environment, or to the wrapper that the model has."""
    return _view(env, None if model is None else (model.plain or model).traits.wrapper)


def opaque_part(env: Any) -> Any:
    """A copy of the outermost wrapper that cannot be undone, with what it wraps; or else None.

    It is of a vector environment's first copy, and lacks the wrappers that only watch.
    """
    *wrappers, _ = layers(first_copy(env))
    for wrapper in wrappers:
        try:
            _effect(wrapper)
        except InputError:
            return unwatched(wrapper)
    return None


def unwatched(env: Any, rewards: bool = False) -> Any:
    """A copy without the wrappers that only watch, but for time limits and perhaps `rewards`."""
    if inner(env) is None:
        return env_copy(env)
    beneath, pays = unwatched(env.env, rewards), "Reward" in _stepper(env).__name__
    needed = not _only_watches(env) or "_max_episode_steps" in vars(env) or (rewards and pays)
    return rewrapped(env, beneath) if needed else beneath


def has_own_step(wrapper: Any) -> bool:
    """Whether its `step` is no library's, and so may have any say on when episodes end."""
    return not _stepper(wrapper).__module__.startswith(_LIBRARIES)


def _view(env: Any, within: str | None) -> View:
    *wrappers, last = layers(env)
    names = [type(each).__name__ for each in wrappers]
    if within in names:
        wrappers, copies = wrappers[: names.index(within)], [View()]
    elif not (copies := each_copy(last, functools.partial(_view, within=within))):
        if within is not None:
            raise InputError(f"The model is of an environment in a {within}. Add that wrapper.")
        copies = [_renumbering(last)]
    for index, view in enumerate(copies):
        if view != copies[0]:
            raise InputError(
                f"Copy {index} of the environment has other wrappers than copy 0: "
                f"{view or 'none'} against {copies[0] or 'none'}. Wrap every copy alike."
            )
    return sum(map(_effect, reversed(wrappers)), copies[0])


def _renumbering(env: Any) -> View:
    """A finite system counts from 0, and its environment's spaces may not."""
    sides: list[Any] = [getattr(env, f"{kind}_space", None) for kind in KINDS]
    finite = all(isinstance(side, spaces.Discrete) for side in sides)
    return View(*map(Renumbered.chain, sides)) if finite else View()


def check_spaces(env: Any, view: View, model: Model) -> None:
    """Raise an `InputError` unless the model has the spaces of the environment beneath the view."""
    for kind, chain in zip(KINDS, (view.observations, view.actions), strict=True):
        theirs = chain[0].inner_space if chain else space_of(env, kind)
        ours = getattr(model, f"{kind}_space")
        # A finite system takes its indices too, whatever it observes.
        indexed = kind == "observation" and is_discrete(theirs) and theirs == model.state_space
        if ours is not None and theirs.shape != ours.shape and not indexed:
            raise InputError(
                f"The environment's {kind}_space has shape {theirs.shape} and the model's has "
                f"{ours.shape}. Use the environment that the model describes."
            )
        if chain and ours is not None and _describes_outside(ours, chain):
            raise InputError(
                f"The model's {kind}_space is that of {view}, and not of the environment within. "
                "Write the model in the terms of env.unwrapped."
            )


def _describes_outside(space: Any, chain: Chain) -> bool:
    return alike(space, chain[-1].outer_space) and not alike(space, chain[0].inner_space)


def _effect(wrapper: Any) -> View:
    """What one wrapper does, or an `InputError` if that cannot be undone."""
    if isinstance(wrapper, Flattened):
        return wrapper.view
    if _only_watches(wrapper):
        return View(Chain([Normalised.of(wrapper)] if vars(wrapper).get("norm_obs") else []))
    try:
        seen = record(wrapper)
    except Exception as error:  # Only its declarations are left to go by.
        if _declares_a_change(wrapper):
            raise _refusal(wrapper, "changes the observations or actions") from error
        warnings.warn(
            f"A copy of the wrapper {type(wrapper).__name__} failed ({error!r}), so it is taken on "
            "trust. If it changes observations, actions or time, the rewards and actions will be "
            "wrong: add it outside ioc-gym's own wrappers.",
            stacklevel=2,
        )
        return View()
    if seen is None:
        raise _refusal(wrapper, "does not take one step of the environment for each of its own")
    chains = []
    for kind in KINDS:
        if (chain := chain_between(wrapper, kind, *seen[kind])) is None:
            raise _refusal(wrapper, f"changes the {kind}s in a way that cannot be undone")
        chains.append(chain)
    return View(*chains)


def _stepper(wrapper: Any) -> type:
    """The class whose step it has."""
    steps = {"step", "step_async", "step_wait", "normalize_obs"}
    return next(kind for kind in type(wrapper).__mro__ if steps & vars(kind).keys())


def _only_watches(wrapper: Any) -> bool:
    owner = _stepper(wrapper)
    return owner.__name__ in _WATCHERS and owner.__module__.startswith(_LIBRARIES)


def _declares_a_change(wrapper: Any) -> bool:
    kinds = {kind.__name__.removeprefix("Vector") for kind in type(wrapper).__mro__}
    return bool(kinds & {"ObservationWrapper", "ActionWrapper"}) or not all(
        alike(space_of(wrapper, kind), space_of(inner(wrapper), kind)) for kind in KINDS
    )


def _refusal(wrapper: Any, fact: str) -> InputError:
    name = type(wrapper).__name__
    return InputError(
        f"The wrapper {name} {fact}, which the model would misread. Pass the environment "
        f"without {name}, and add it outside ioc-gym's own wrappers."
    )
