"""What a model knows of itself, beyond its step."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Protocol

from ioc_gym._runtime import Array
from ioc_gym.problem.expressions import is_name
from ioc_gym.problem.finite import FiniteSystem
from ioc_gym.problem.relations import Relation
from ioc_gym.problem.vector import Vector


class Physics(Protocol):
    """A step whose physical parameters can be scaled."""

    @property
    def factor_count(self) -> int: ...

    def __call__(self, x: Array, a: Array) -> Array: ...

    def retuned(self, factors: Array) -> Physics:
        """Another, with these factors on its parameters."""

    def coarse_models(self) -> Sequence[Physics]: ...


@dataclasses.dataclass(frozen=True)
class Traits:
    """Facts that `Model`'s arguments do not state. The defaults are those of a NumPy function.

    Attributes:
        slow: whether a step takes microseconds, which rules out searching with derivatives.
        copies: if it only goes forward, a function from seeds, and whether episodes restart, to as
            many newly reset copies.
        wrapper: the name of the outermost one that those copies have, if it cannot be undone.
        finite: its whole kernel, if it has finitely many states.
        ends, time_limit: whether such episodes were seen to end, and the steps that they may last.
        touches: whether bodies are in contact in any of some states, which misleads derivatives.
        coarse_models: cheaper and rougher steps, cheapest first, each with its price.
        step_price: what one step is charged, if not one evaluation a coordinate.
        step_seconds: what one step of one copy was seen to take. Only messages and a user's
            `max_seconds` may depend on it.
        learnable: whether an environment's own `step` does the work, one state at a time, and is
            no robot's, so that a faster model is worth learning.
        learnt: whether it is such a model.
        dt: the seconds that a step stands for.
        home: an ordinary state, near which the model may be probed.
        starts: some states that its resets give, if those lie far apart.
        translations: for each position that the dynamics ignore, the index of its velocity.
        travel: the velocities along positions that the state leaves out for that reason.
        driven: the states of the joints that motors drive, which are means more often than ends.
        seen_within: for each state, the size up to which observations show it; 0 if they never do.
        windings: angles that observations show only up to whole turns, though they do not wrap.
        resolution: the share of a state's spread by which a step may miss through inexactness.
        observed: which coordinates of an observation are determined by the state.
        failure: why a step may give NaN, and what to do then.
        variants: where parameters were estimated, steps under values one standard error away.
        relations: between the bodies that observations point out.
        physics: its step, if a controller may retune that to what it sees.
    """

    slow: bool = False
    copies: Callable[[Array, bool], Vector] | None = None
    finite: FiniteSystem | None = None
    wrapper: str | None = None
    ends: bool = False
    time_limit: int | None = None
    touches: Callable[[Array], bool] | None = None
    coarse_models: tuple[tuple[Callable[[Array, Array], Array], float], ...] = ()
    step_price: float | None = None
    step_seconds: float = 0.0
    learnable: bool = False
    learnt: bool = False
    dt: float | None = None
    home: Array | None = None
    starts: Array | None = None
    translations: Mapping[int, int] = dataclasses.field(default_factory=dict)
    travel: tuple[int, ...] = ()
    driven: tuple[int, ...] = ()
    seen_within: Array | None = None
    windings: tuple[int, ...] = ()
    resolution: float = 1e-3
    observed: Array | None = None
    failure: str = "Check the model, and the units of the data."
    variants: tuple[Callable[..., Array], ...] = ()
    relations: tuple[Relation, ...] = ()
    physics: Physics | None = None


def identifiers(texts: Iterable[str]) -> list[str]:
    """Distinct names that expressions can use, as close to these texts as may be."""
    names: list[str] = []
    for text in texts:
        name = re.sub(r"\W+", "_", text)
        name = name if is_name(name) else f"_{name}"
        while name in names:
            name += "_"
        names.append(name)
    return names
