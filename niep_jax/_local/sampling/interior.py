"""A problem's `LevelSet`, and points on it with room to every bound."""

import contextlib
import itertools
from collections.abc import Iterator

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.optimize import linprog

from niep_jax._local.sampling.manifold import Chart, LevelSet
from niep_jax._local.unknowns import Unknowns, unit_of
from niep_jax._problem.conjugates import conjugate_slack, self_conjugate
from niep_jax._problem.problem import Problem

MARGINS = (1e-2, 1e-4, 1e-6, 1e-9)
"""How far a solution is pushed from its bounds, in turn, until it can be restored from there."""

RESTORING_STEPS = 60

THINNEST = 1e-9
"""A variable that the linear conditions leave less room than this is held."""


def roots_of(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The real eigenvalues given and one of each pair, but for a Perron root that the row sums
    impose, and how far each may move."""
    slack, constraints = conjugate_slack(problem.single), problem.constraints
    values = self_conjugate(problem.spectrum, slack, constraints.self_adjoint)
    kept = values.imag >= 0
    if constraints.row_sum is not None:
        apart = np.abs(values - constraints.row_sum)
        kept[apart.argmin()] = kept[apart.argmin()] & (apart.min() > slack * problem.scale())
    radii = np.zeros(values.size) if problem.within is None else np.asarray(problem.within)
    return (values if values.imag.any() else values.real)[kept], radii[kept]


def manifold_of(problem: Problem, solutions: np.ndarray, accuracy: float) -> LevelSet:
    """`solutions`, which are that accurate, show which equations follow from the others."""
    unit, constraints = float(unit_of(problem)), problem.constraints
    unknowns = Unknowns(problem, unit)
    roots, radii = (x / unit for x in roots_of(problem))
    imposed = np.array([] if constraints.row_sum is None else [constraints.row_sum / unit])
    apart = np.abs(roots[:, None] - np.concatenate([roots, roots.conj(), imposed]))
    offsets = np.sqrt(np.finfo(float).eps * apart.min(1, where=apart > 0, initial=1))
    lower = [unknowns.lower, unknowns.low, roots.real - radii]
    upper = [unknowns.upper, unknowns.high, np.minimum(roots.real + radii, min([*imposed, np.inf]))]
    if np.iscomplexobj(roots):
        lower.append(roots.imag - radii * (roots.imag > 0))
        upper.append(roots.imag + radii * (roots.imag > 0))
    bounds = np.concatenate(lower), np.concatenate(upper)
    every = np.arange(bounds[0].size - unknowns.size)
    x = np.array([unknowns.read(c) for c in solutions])
    room = np.minimum(x - unknowns.lower, unknowns.upper - x)
    typical = float(room.mean(where=np.isfinite(room))) if np.isfinite(room).any() else 1.0
    typical = max(typical, 0.01 / problem.n)
    bare = problem.astype(float)
    chart = Chart(
        bare, unknowns.layout, unit, roots, radii, offsets, imposed, *bounds, typical, every
    )
    manifold = LevelSet(_with_tight_bounds_held(LevelSet(chart)))
    chosen = (_independent(manifold, read(manifold, c), accuracy) for c in solutions)
    return LevelSet(manifold.chart._replace(equations=max(chosen, key=len)))


def read(manifold: LevelSet, matrix: np.ndarray) -> np.ndarray:
    """The variables y of a solution."""
    unknowns, chart = manifold.unknowns, manifold.chart
    x, values = unknowns.read(matrix), np.linalg.eigvals(matrix) / chart.unit
    # Of several values in a range, the one that `LevelSet.admits` takes for the given one.
    apart, rank = np.abs(chart.roots[:, None] - values), values.real.argsort().argsort()
    if (region := chart.problem.region) is not None:
        rank += values.size * (region.divided(chart.unit).room(values.real, values.imag) < 0)
    held = (np.abs(values[:, None] - chart.imposed) < THINNEST).any(1)
    alike = ((values.imag == 0) == (chart.roots.imag == 0)[:, None]) & ~held
    roots = values[np.where(alike & (apart < chart.radii[:, None]), -1 - rank, apart).argmin(1)]
    y = np.concatenate([x, unknowns.conditions(x), roots.real, roots.imag])
    return np.clip(y[: chart.lower.size], chart.lower, chart.upper)


def _with_tight_bounds_held(manifold: LevelSet) -> Chart:
    """Holds what the linear conditions and the trace force onto a bound, such as a zero diagonal.

    One linear program finds them all (Freund, Roundy and Todd): it stretches the polytope by a
    factor a, and gives each variable as much room r, up to 1, as it can have.
    """
    chart, unknowns = manifold.chart, manifold.unknowns
    size, count, k = chart.lower.size, unknowns.low.size, chart.roots.size
    rows = np.zeros((0, size + 1))  # on (y, a), and equal to 0
    if not unknowns.free_u:  # or else they are not linear
        linear = manifold.condition_rows(np.zeros(unknowns.size))
        rows = np.hstack([linear, -np.eye(count, size - unknowns.size + 1)])
    if chart.problem.region is None:
        trace = np.zeros(size + 1)
        trace[: unknowns.size] = unknowns.gradient(np.eye(unknowns.n))
        trace[unknowns.size + count :][:k] = -1 - (chart.roots.imag > 0)
        trace[-1] = np.trace(unknowns.similar(np.zeros(unknowns.size))) - chart.imposed.sum()
        rows = np.vstack([rows, trace])
    eye, room = sparse.eye_array(size, format="csr"), sparse.diags_array(1.0 * manifold.moving)
    sides = [
        sparse.hstack([sign * eye, -sign * bound[:, None], room], "csr")[np.isfinite(bound)]
        for sign, bound in ((-1, np.asarray(chart.lower)), (1, np.asarray(chart.upper)))
    ]
    above = sparse.vstack(sides)
    best = linprog(
        np.concatenate([np.zeros(size), [THINNEST], -np.ones(size)]),
        above,
        np.zeros(above.shape[0]),
        sparse.hstack([rows, sparse.csr_array((len(rows), size))]),
        np.zeros(len(rows)),
        [(None, None)] * size + [(1, 1 / THINNEST)] + [(0, 1)] * size,
    )
    if not best.success:
        return chart
    y, tight = best.x[:size] / best.x[size], best.x[-size:] < 1e-6
    nearer = np.where(y - chart.lower < chart.upper - y, chart.lower, chart.upper)
    lower, upper = (np.where(tight, nearer, bound) for bound in (chart.lower, chart.upper))
    return chart._replace(lower=lower, upper=upper)


def _independent(manifold: LevelSet, y: np.ndarray, accuracy: float) -> np.ndarray:
    """The numbers of as many independent equations as there are. Linear ones are preferred."""
    rows = manifold.equations(y)[1]
    rows = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1) * manifold.moving
    weights = np.where(np.arange(len(rows)) < manifold.unknowns.low.size, 100, 1)
    r, order = scipy.linalg.qr(rows.T * weights, mode="r", pivoting=True)
    return np.sort(order[np.abs(r.diagonal()) > max(1e-6, 100 * accuracy) * weights[order]])


def restored(manifold: LevelSet, z: np.ndarray) -> np.ndarray | None:
    """The point that Gauss–Newton steps lead to. None if they fail, or run off towards a bound."""
    with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
        for _ in range(RESTORING_STEPS):
            residual, jacobian = manifold.linearise(z)
            step = np.linalg.solve(jacobian @ jacobian.T, residual) @ jacobian
            z = z - step / max(size := np.abs(step).max(initial=0), 1)
            if size < 1e-7:
                return np.asarray(z) if np.abs(residual).max(initial=0) < 1e-7 else None
    return None


def starts(
    manifold: LevelSet, solutions: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Points that are far apart, so as to lie in as many components as can be found.

    Solvers favour some components. So besides their solutions, which may lie on their bounds, those
    with their states shuffled and wholly random points are restored. The result may be empty.
    """

    def guesses() -> Iterator[list[np.ndarray]]:
        for matrix in solutions:
            yield [manifold.coordinates(read(manifold, matrix), margin) for margin in MARGINS]
        for k in range(count):
            order = rng.permutation(manifold.unknowns.n)
            y = read(manifold, solutions[k % len(solutions)][np.ix_(order, order)])
            yield [manifold.coordinates(y, MARGINS[0])]
            yield [rng.normal(1, 1, y.size) * manifold.moving]

    def admitted(points: list[np.ndarray]) -> Iterator[np.ndarray]:
        moved = (restored(manifold, z) for z in points)
        return itertools.islice((z for z in moved if z is not None and manifold.admits(z)), 1)

    found = np.array([z for points in guesses() for z in admitted(points)])
    if not len(found):
        return found
    matrices, chosen, nearest = np.asarray(manifold.matrix(found)), [0], np.inf
    while len(chosen) < min(count, len(found)):  # each is the farthest from those before
        nearest = np.minimum(nearest, ((matrices - matrices[chosen[-1]]) ** 2).sum((1, 2)))
        chosen.append(int(np.argmax(nearest)))
    return found[np.resize(chosen, count)]
