"""Scale a MuJoCo robot's physical parameters in place."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ioc_gym._runtime import Array
from ioc_gym.models.robots.engines import import_mujoco

SHARED = ("masses", "motors", "gravity", "friction", "damping", "stiffness")


def scale(
    robot: Any,
    *,
    masses: ArrayLike = 1.0,
    motors: ArrayLike = 1.0,
    gravity: float = 1.0,
    friction: float = 1.0,
    damping: float = 1.0,
    stiffness: float = 1.0,
) -> None:
    """`masses` is one factor or one for each body, and `motors` likewise."""
    robot.opt.gravity *= gravity
    robot.geom_friction *= friction
    robot.pair_friction *= friction
    robot.dof_damping *= damping
    robot.jnt_stiffness *= stiffness
    robot.actuator_gear *= np.reshape(motors, (-1, 1))
    if np.any(np.not_equal(masses, 1)):
        robot.body_mass *= masses
        robot.body_inertia *= np.reshape(masses, (-1, 1))
        import_mujoco().mj_setConst(robot, import_mujoco().MjData(robot))


def scale_by(robot: Any, factors: Array) -> None:
    """The `SHARED` factors come first, then a further one for each body and for each motor."""
    shared, bodies, motors = np.split(factors, [len(SHARED), len(SHARED) + robot.nbody - 1])
    named = dict(zip(SHARED, shared, strict=True))
    own = {"masses": named["masses"] * np.r_[1, bodies], "motors": named["motors"] * motors}
    scale(robot, **named | own)
