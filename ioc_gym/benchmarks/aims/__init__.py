"""Several aims for each of a few robots. bench/experts.py made an episode of each."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

from ioc_gym.models.registry import GENERIC_DISCOUNT, model_of
from ioc_gym.problem.cost import Cost


class TrueAim(NamedTuple):
    """A true cost, with `effort` as the weight of the squared actions. A fall ends its payments."""

    robot: str
    expression: str
    effort: float

    def cost(self) -> Cost:
        model = model_of(self.robot)
        features = {
            "aim": self.expression,
            "effort": " + ".join(f"{name}**2" for name in model.action_names),
        }
        return Cost(model, features, [1, self.effort], GENERIC_DISCOUNT)


CHEETAH, HOPPER, POLE = "HalfCheetah-v5", "Hopper-v5", "InvertedPendulum-v5"
AIMS = {
    "cheetah_backs": TrueAim(CHEETAH, "abs(rootx_vel + 2) + abs(rooty)", 0.05),
    "cheetah_bows": TrueAim(CHEETAH, "2 * abs(rooty - 1) + 0.2 * abs(rootx_vel)", 0.05),
    "cheetah_jumps": TrueAim(CHEETAH, "0.5 * abs(rootx_vel) + abs(rooty) - 6 * rootz", 0.05),
    "hopper_hops": TrueAim(HOPPER, "abs(rootx_vel - 1) - 2", 0.001),
    "hopper_stands": TrueAim(HOPPER, "abs(rootx_vel) + abs(rootz_vel) - 1", 0.001),
    "pole_parks": TrueAim(POLE, "4 * (slider - 0.5)**2 + 10 * hinge**2 - 1.3", 0.01),
    "pole_paces": TrueAim(POLE, "0.5 * abs(slider) - min(abs(slider_vel), 0.6) - 1", 0.01),
}


def episode_of(name: str) -> Path:
    return Path(__file__).with_name(f"{name}.npz")
