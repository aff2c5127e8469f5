"""The model of a MuJoCo robot, with its own names for its coordinates."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces

from ioc_gym.errors import InputError, positive_integer
from ioc_gym.models.robots.engines import import_mujoco, quiet
from ioc_gym.models.robots.simulator import Simulator
from ioc_gym.problem.model import Model
from ioc_gym.problem.relations import Relation
from ioc_gym.problem.traits import Traits, identifiers

FREE, BALL, SLIDE, HINGE = range(4)  # MuJoCo's kinds of joint
POSITIONS = {
    FREE: ["_x", "_y", "_z", "_qw", "_qx", "_qy", "_qz"],
    BALL: ["_qw", "_qx", "_qy", "_qz"],
}
VELOCITIES = {FREE: ["_vx", "_vy", "_vz", "_wx", "_wy", "_wz"], BALL: ["_wx", "_wy", "_wz"]}
PLANE = 0  # MuJoCo's kind of geom
ROUGH = 0.1  # Solvers other than Newton's stop early, at a point that depends on the step before.


def from_mujoco(source: Any, frame_skip: int, keywords: Mapping[str, Any]) -> Model:
    """The state is all of qpos, qvel and act, and it is observed as it is."""
    robot = _load(source)
    simulator = Simulator(robot, positive_integer(frame_skip, "frame_skip"), np.arange(robot.nq))
    return Model(**arguments_of(simulator) | dict(keywords), traits=traits_of(simulator))


def arguments_of(simulator: Simulator) -> dict[str, Any]:
    """The arguments of the robot's `Model`, but for its traits."""
    robot = simulator.robot
    if not robot.nu:
        raise InputError("The robot has no actuators, so it has no actions. Add an <actuator>.")
    if np.any(getattr(robot, "actuator_delay", 0)):
        raise InputError(
            "An actuator has a delay, and a state of positions and velocities lacks the controls "
            'that are on their way. Use dyntype="filter" for a lag, or pass an environment of this '
            "robot as venv=."
        )
    names = identifiers([*_state_names(simulator), *_action_names(robot)])
    states, actions = names[: -robot.nu], names[-robot.nu :]
    limited = robot.actuator_ctrllimited.astype(bool)[:, None]
    bounds = np.where(limited, robot.actuator_ctrlrange, [-np.inf, np.inf]).astype(np.float32)
    return {
        "step": simulator,
        "state_space": spaces.Box(-np.inf, np.inf, (len(states),), np.float64),
        "action_space": spaces.Box(*bounds.T),
        "state_names": states,
        "action_names": actions,
    }


def traits_of(simulator: Simulator, surcharge: float = 0, **more: Any) -> Traits:
    """The robot's traits, and `more`. `surcharge` is added to the price of every step."""
    robot, kept, home = simulator.robot, simulator.kept.tolist(), simulator.home
    rates = {position: len(kept) + degree for position, degree in translations(robot).items()}
    is_newton = robot.opt.solver == import_mujoco().mjtSolver.mjSOL_NEWTON
    return Traits(
        slow=True,
        touches=simulator.touches,
        coarse_models=tuple((step, step.price + surcharge) for step in simulator.coarse_models()),
        step_price=simulator.price + surcharge,
        dt=robot.opt.timestep * simulator.frame_skip,
        home=home,
        translations={kept.index(p): rate for p, rate in rates.items() if p in kept},
        travel=tuple(rate for position, rate in rates.items() if position not in kept),
        driven=_driven(simulator),
        resolution=Traits.resolution if is_newton else ROUGH,
        relations=tuple(_relations(simulator, len(home))),
        physics=simulator,
        **more,
    )


def translations(robot: Any) -> dict[int, int]:
    """The positions that move the whole robot along level ground, with their degrees of freedom.

    The dynamics ignore them, provided that there is nothing but that ground to run into.
    """
    roots = {robot.body_rootid[body] for body in robot.jnt_bodyid}
    solid = (robot.geom_contype | robot.geom_conaffinity) != 0
    scenery = solid & (robot.body_weldid[robot.geom_bodyid] == 0)
    if len(roots) > 1 or robot.neq or np.any(robot.geom_type[scenery] != PLANE):
        return {}
    found: dict[int, int] = {}
    for joint in np.flatnonzero(robot.body_weldid[robot.body_parentid[robot.jnt_bodyid]] == 0):
        position, degree = int(robot.jnt_qposadr[joint]), int(robot.jnt_dofadr[joint])
        loose = not robot.jnt_limited[joint] and not robot.jnt_stiffness[joint]
        if robot.jnt_type[joint] == FREE:
            found |= {position: degree, position + 1: degree + 1}
        elif robot.jnt_type[joint] == SLIDE and loose and np.isclose(robot.jnt_axis[joint, 2], 0):
            found[position] = degree
    return found


def _driven(simulator: Simulator) -> tuple[int, ...]:
    """The states of joints that actuators move, directly or by a tendon, and the activations."""
    robot, kinds = simulator.robot, import_mujoco().mjtTrn
    targets, transmissions = robot.actuator_trnid[:, 0], robot.actuator_trntype
    direct = np.isin(transmissions, [kinds.mjTRN_JOINT, kinds.mjTRN_JOINTINPARENT])
    joints = targets[direct].tolist()
    for tendon in targets[transmissions == kinds.mjTRN_TENDON]:
        path = robot.tendon_adr[tendon] + np.arange(robot.tendon_num[tendon])
        on_joint = robot.wrap_type[path] == import_mujoco().mjtWrap.mjWRAP_JOINT
        joints += robot.wrap_objid[path[on_joint]].tolist()
    owners = np.searchsorted(robot.jnt_qposadr, simulator.kept, side="right") - 1
    flags = np.r_[np.isin(np.r_[owners, robot.dof_jntid], joints), np.ones(robot.na, bool)]
    return tuple(np.flatnonzero(flags).tolist())


def _load(source: Any) -> Any:
    mujoco = import_mujoco()
    if isinstance(source, mujoco.MjModel):
        return source
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"{source!r} is no robot. Pass the path of an XML file, or an MjModel.")
    if not os.path.isfile(source):
        raise InputError(
            f"There is no file {str(source)[:80]!r}. Check the path, or for XML in a string pass "
            "mujoco.MjModel.from_xml_string(text)."
        )
    try:
        with quiet():
            return mujoco.MjModel.from_xml_path(os.fspath(source))
    except ValueError as error:
        raise InputError(f"MuJoCo cannot load {source}: {error}. Mend the file.") from error


def _joint_name(robot: Any, joint: int) -> str:
    return robot.joint(joint).name or robot.body(robot.jnt_bodyid[joint]).name or f"joint{joint}"


def _state_names(simulator: Simulator) -> Iterator[str]:
    robot = simulator.robot
    joints = [(_joint_name(robot, joint), kind) for joint, kind in enumerate(robot.jnt_type)]
    positions = [name + suffix for name, kind in joints for suffix in POSITIONS.get(kind, [""])]
    yield from (positions[index] for index in simulator.kept)
    yield from (name + suffix for name, kind in joints for suffix in VELOCITIES.get(kind, ["_vel"]))
    yield from (f"activation{index}" for index in range(robot.na))
    for body, origin, axis in simulator.markers:
        span = _body_name(robot, body) + f"_from_{_body_name(robot, origin)}" * bool(origin)
        yield f"{span}_{'xyz'[axis]}"


def _action_names(robot: Any) -> Iterator[str]:
    on_joint = robot.actuator_trntype == import_mujoco().mjtTrn.mjTRN_JOINT
    widths = getattr(robot, "actuator_ctrlnum", np.ones(robot.nu, int))  # Since MuJoCo 4.
    for index, target in enumerate(robot.actuator_trnid[:, 0]):
        name = robot.actuator(index).name or (on_joint[index] and _joint_name(robot, target))
        name = f"{name}_motor" if name else f"motor{index}"
        yield from [name] if widths[index] == 1 else (f"{name}{i}" for i in range(widths[index]))


def _body_name(robot: Any, body: int) -> str:
    return robot.body(body).name or f"body{body}"


def _relations(simulator: Simulator, n_states: int) -> Iterator[Relation]:
    """Each observed offset, and that between any two observed positions."""
    robot, name = simulator.robot, partial(_body_name, simulator.robot)
    groups: dict[tuple[int, int], dict[int, int]] = {}  # the column of each axis
    for column, marker in enumerate(simulator.markers, n_states - len(simulator.markers)):
        groups.setdefault((marker.body, marker.origin), {})[marker.axis] = column
    for (body, origin), axes in groups.items():
        if origin:
            yield Relation(name(body), name(origin), tuple(axes.values()))
    for body, other in itertools.combinations(sorted(b for b, origin in groups if not origin), 2):
        one, two = groups[body, 0], groups[other, 0]
        if shared := sorted(one.keys() & two.keys()):
            columns = [tuple(axes[axis] for axis in shared) for axes in (one, two)]
            levels = _levels(robot, other, one, shared) + _levels(robot, body, two, shared)
            yield Relation(name(body), name(other), columns[0], columns[1], levels=tuple(levels))


def _levels(robot: Any, body: int, axes: dict[int, int], shared: list[int]) -> list[Any]:
    """For another body's observed `axes` that are not `shared`: the column, and this body's place.

    Only places that no joint changes count, such as the height of a puck on a table.
    """
    mujoco, rng = import_mujoco(), np.random.default_rng(0)
    data, places = mujoco.MjData(robot), np.empty((2, 3))
    for place in places:
        mujoco.mj_integratePos(robot, data.qpos, rng.normal(size=robot.nv), 1.0)
        mujoco.mj_kinematics(robot, data)
        place[:] = data.xpos[body]
    fixed = np.flatnonzero(places[0] == places[1]).tolist()
    return [(axes[i], float(places[0, i])) for i in fixed if i in axes and i not in shared]
