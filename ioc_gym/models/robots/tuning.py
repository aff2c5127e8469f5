"""Scale a MuJoCo robot's physical parameters in place."""

from __future__ import annotations

import operator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ioc_gym.models.robots.engines import import_mujoco

# The arrays of an `MjModel` in which each parameter is kept.
PARAMETERS = {
    "masses": ("body_mass", "body_inertia"),
    "motors": ("actuator_gear",),
    "gravity": ("opt.gravity",),
    "friction": ("geom_friction", "pair_friction"),
    "damping": ("dof_damping",),
    "stiffness": ("jnt_stiffness",),
}


def scale(robot: Any, **factors: ArrayLike) -> None:
    """Multiply `PARAMETERS` by factors. There may be one for each body's mass, or each motor."""
    for name, factor in factors.items():
        for field in PARAMETERS[name]:
            operator.attrgetter(field)(robot).T[...] *= factor
    if np.any(np.not_equal(factors.get("masses", 1), 1)):
        import_mujoco().mj_setConst(robot, import_mujoco().MjData(robot))
