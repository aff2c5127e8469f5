"""The convex program of the paper's estimator, over the cone of weighted sums of squares."""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy import linalg

from ioc_gym._runtime import Array, chunks, progress
from ioc_gym.data.checks.agreement import Finding
from ioc_gym.errors import InputError
from ioc_gym.estimators.problem import Estimate, Problem
from ioc_gym.estimators.tolerances import ROUNDING
from ioc_gym.problem.kernel import successors
from ioc_gym.wsos.basis import Polynomial, basis_size, moment_sums, uniform_moments, vandermonde
from ioc_gym.wsos.cone import Cone
from ioc_gym.wsos.nodes import interpolation
from ioc_gym.wsos.solver import Status, solve

TOLERANCE = 1e-8  # of the solver; its last iterations are too ill-conditioned for more
DEPENDENT_TERMS = 1e-13  # the same for V's terms, whose small differences do matter
TERMS_PER_NODE = 4  # With more terms in V, the interpolant of psi says nothing of psi itself.
NUMBERS_PER_CHUNK = 2**18  # fits in cache


class NoSolution(InputError):
    """The program has no usable solution at these degrees."""


@dataclasses.dataclass(frozen=True)
class Program:
    """Minimise c'y with h + G y in the cone; (weights, V's coefficients) = origin + basis @ y."""

    c: Array
    G: Array
    h: Array
    cone: Cone
    offset: float
    origin: Array
    basis: Array


def estimate_at(problem: Problem, degrees: tuple[int, int]) -> Estimate:
    program = build_program(problem, degrees)
    solution = solve(program.c, program.G, program.h, program.cone, tolerance=TOLERANCE)
    count = len(problem.template.features)
    weights, coefficients = np.split(program.origin + program.basis @ solution.x, [count])
    if solution.status in (Status.INFEASIBLE, Status.UNBOUNDED) or not weights.any():
        raise NoSolution(
            f"At degrees {degrees} the program is {solution.status.value} and gives no cost: no "
            "weights on these features make the Bellman residual non-negative. Add a feature that "
            "penalises the actions, raise degrees=, or use method='auto'."
        )
    findings: tuple[Finding, ...] = ()
    if solution.status is Status.STALLED:
        text = f"The solver stalled at accuracy {solution.accuracy:.0e}; lower degrees=."
        findings = (("approximate", text),)
    weights = np.where(problem.nonnegative, np.maximum(weights, 0), weights)
    size, states = np.linalg.norm(weights), problem.region[: problem.model.n_states]
    value = Polynomial(states, 2 * degrees[1], coefficients / size)
    suboptimality = float(np.clip(solution.objective + program.offset, 0, 1))
    return Estimate(weights / size, f"sos at degrees {degrees}", suboptimality, value, findings)


def build_program(problem: Problem, degrees: tuple[int, int]) -> Program:
    size, count = len(problem.model.names), len(problem.template.features)
    basis = interpolation(size, degrees[0])
    columns = _residual_columns(problem, problem.region.from_unit(basis.nodes), 2 * degrees[1])
    independent = _independent_directions(columns, count, problem.nonnegative)
    psi = columns @ independent

    # Restrict to the plane on which psi has mean 1 over the box.
    box_mean = basis.functional(uniform_moments(size, 2 * degrees[0])) @ psi
    origin, plane = box_mean / (box_mean @ box_mean), linalg.null_space(box_mean[None])
    data_mean = basis.functional(_data_moments(problem, 2 * degrees[0])) @ psi
    signs = independent[:count][problem.nonnegative]
    rows = np.vstack([psi, signs / np.linalg.norm(signs, axis=1, keepdims=True)])
    c, G, h, cone = data_mean @ plane, rows @ plane, rows @ origin, Cone(basis.blocks, len(signs))
    return Program(c, G, h, cone, data_mean @ origin, independent @ origin, independent @ plane)


def _residual_columns(problem: Problem, nodes: Array, value_degree: int) -> Array:
    """psi at the nodes, with a column for each feature and then for each basis function of V."""
    model, region = problem.model, problem.region[: problem.model.n_states]
    x, a = np.hsplit(nodes, [model.n_states])
    if basis_size(model.n_states, value_degree) > TERMS_PER_NODE * len(nodes):
        raise InputError(
            f"degrees={problem.degrees} give V far more terms than psi has nodes. Keep d_V at or "
            "below d_psi."
        )
    with np.errstate(all="ignore"):
        values = -vandermonde(region.to_unit(x), value_degree)
        for following, weight in zip(*successors(model, x, a, value_degree), strict=True):
            # V's polynomial is evaluated past the box and the seam, or psi would have a kink.
            unwrapped = x + model.difference(following, x)
            share = problem.template.discount * weight * ~model.is_terminal(following)
            values += share[:, None] * vandermonde(region.to_unit(unwrapped), value_degree)
        columns = np.hstack([problem.template.features(x, a), values])
    if not np.isfinite(columns).all():
        node = nodes[~np.isfinite(columns).all(axis=1)][0].round(4).tolist()
        raise NoSolution(
            f"The model or a feature is not finite at {dict(zip(model.names, node, strict=True))}, "
            "in the box round the data. Tighten the model's spaces, or pass region=."
        )
    return columns


def _independent_directions(columns: Array, count: int, nonnegative: Array) -> Array:
    """Directions of (weights, V) that move psi independently.

    Features that repeat others or only shape the potential get no share, unless a sign constraint
    may need them; the verdict reports them as unidentified.
    """
    lengths = np.linalg.norm(columns, axis=0)
    lengths[lengths == 0] = 1
    features, values = np.hsplit(columns / lengths, [count])
    left, singular, right = linalg.svd(values, full_matrices=False)
    kept = singular > DEPENDENT_TERMS * singular[0]
    left, value_directions = left[:, kept], right[kept].T / singular[kept]
    _, singular, right = linalg.svd(features - left @ (left.T @ features))
    kept = np.r_[singular, np.zeros(count - len(singular))] > ROUNDING
    if not kept.any():
        raise NoSolution(
            "Every feature is constant or only shapes the potential, so none can change what is "
            "optimal. Add features of the state and the action."
        )
    weight_directions = np.eye(count) if nonnegative.any() else right[kept].T
    return linalg.block_diag(weight_directions, value_directions) / lengths[:, None]


def _data_moments(problem: Problem, degree: int) -> Array:
    """The data enters only here, in chunks, so memory does not grow with it."""
    samples, size = problem.samples, len(problem.model.names)
    parts = chunks(len(samples), NUMBERS_PER_CHUNK // basis_size((size + 1) // 2, degree))
    total = np.zeros(basis_size(size, degree))
    for part in progress(parts, "Summing moments"):
        points = np.hstack([samples.states[part], samples.actions[part]])
        total += moment_sums(problem.region.to_unit(points), degree)
    return total / len(samples)
