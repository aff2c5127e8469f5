"""Several aims for each of a few robots. bench/experts.py made an episode of each."""

from __future__ import annotations

from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from ioc_gym.models.registry import GENERIC_DISCOUNT, model_of
from ioc_gym.problem.cost import Cost

_robots_model = cache(model_of)  # Finding and verifying one takes a good part of a second.


class TrueAim(NamedTuple):
    """A true cost, with `effort` as the weight of the squared actions. A fall ends its payments."""

    robot: str
    expression: str
    effort: float

    def cost(self) -> Cost:
        model = _robots_model(self.robot)
        squares = " + ".join(f"{name}**2" for name in model.action_names)
        features = {"aim": self.expression, "effort": squares}
        return Cost(model, features, [1, self.effort], GENERIC_DISCOUNT)


CHEETAH = "HalfCheetah-v5"
_cheetah = partial(TrueAim, CHEETAH, effort=0.05)
_hopper = partial(TrueAim, "Hopper-v5", effort=0.001)
_pole = partial(TrueAim, "InvertedPendulum-v5", effort=0.01)
AIMS = {
    "cheetah_backs": _cheetah("abs(rootx_vel + 2) + abs(rooty)"),
    "cheetah_bows": _cheetah("2 * abs(rooty - 1) + 0.2 * abs(rootx_vel)"),
    "cheetah_jumps": _cheetah("0.5 * abs(rootx_vel) + abs(rooty) - 6 * rootz"),
    "hopper_hops": _hopper("abs(rootx_vel - 1) - 2"),
    "hopper_stands": _hopper("abs(rootx_vel) + abs(rootz_vel) - 1"),
    "pole_parks": _pole("4 * (slider - 0.5)**2 + 10 * hinge**2 - 1.3"),
    "pole_paces": _pole("0.5 * abs(slider) - min(abs(slider_vel), 0.6) - 1"),
}


def episode_of(name: str) -> Path:
    return Path(__file__).with_name(f"{name}.npz")
