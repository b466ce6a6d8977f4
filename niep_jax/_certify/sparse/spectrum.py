"""Measures a sparse matrix's extreme eigenvalues, and holds them to the judge's `Rules`."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from scipy.sparse import csr_array, diags_array

from niep_jax._certify.rules import Rules
from niep_jax._certify.sparse import perron
from niep_jax._certify.sparse.counting import none_missed
from niep_jax._certify.sparse.pairs import GUARDS, Eigensolver, RitzPairs, no_pairs
from niep_jax._certify.sparse.preconditioners import factors_cheaply
from niep_jax._problem.edges import SparseProblem, potential, values_at
from niep_jax._problem.matching import assign

ITERATIONS = 400
"""The most that the judge gives the eigensolver, at each width of its block."""

MOST_GUARDS = 24


class Seen(NamedTuple):
    """Arrays follow the order of the values given. Errors are over the spectral radius."""

    rules: Rules
    found: np.ndarray
    errors: np.ndarray
    """Bounds on how far the true eigenvalues are from where they may lie."""
    excess: float
    """How far the others that were computed go past their bound."""
    met: bool
    """Whether all these are within what the rules allow."""
    risk: float | None
    """The chance that an eigenvalue beyond the bound was missed. None if it is not confirmed."""
    q: np.ndarray
    t: np.ndarray
    norm: float
    """‖spectrum‖₂, or for a directed network the Perron root."""


class End(NamedTuple):
    """One end of the spectrum, as the top of sign·S."""

    sign: int
    given: np.ndarray
    """The numbers of the values given there, from the outside in."""
    bound: float
    """On sign·λ for the others."""


def ends_of(problem: SparseProblem) -> list[End]:
    """The bottom is left out where nothing is asked of it that Perron's theorem does not give."""
    goals, constraints = problem.goals, problem.constraints
    root = constraints.row_sum or max(float((problem.re + goals.radius).max()), goals.high)
    least = -np.inf if constraints.unsigned_diagonal else -root
    ends = [End(1, goals.top, goals.high), End(-1, goals.bottom, -goals.low)]
    return ends if goals.bottom.size or goals.low > least else ends[:1]


def symmetric_form(problem: SparseProblem, c: csr_array) -> tuple[csr_array, np.ndarray]:
    """S = U C U⁻¹ for a matrix that has the structure, and the diagonal of U, which is √π."""
    if problem.constraints.symmetric:
        return ((c + c.T) / 2).tocsr(), np.ones(problem.n)
    diagonal = diags_array(c.diagonal())
    links = abs(c - diagonal).sqrt()
    links = links.multiply(links.T).tocsr()
    links.eliminate_zeros()
    i, j = links.tocoo().coords
    rise = np.log(np.abs(values_at(c, i, j)) / links.data)
    log_u = potential(problem.n, i, j, rise)
    return (links + diagonal).tocsr(), np.exp(np.maximum(log_u - log_u.max(), -300))


def root_pair(problem: SparseProblem, s: csr_array, u: np.ndarray) -> RitzPairs:
    """What the row sums say of the largest eigenvalue."""
    if (root := problem.constraints.row_sum) is None:
        return no_pairs(problem.n)
    x = u[:, None] / np.linalg.norm(u)
    return RitzPairs(np.array([root]), x, np.linalg.norm(s @ x - root * x, axis=0))


def vector_tolerance(entries: np.ndarray, tol: float, allowed: float) -> float:
    """The residual of one eigenvector that leaves both the certificate and the values room."""
    least = 200 * np.finfo(float).eps * np.abs(entries).max(initial=0)
    return max(min(tol * float(np.linalg.norm(entries)), allowed) / 50, least)


def measure(
    problem: SparseProblem,
    matrix: csr_array,
    tol: float,
    starts: list[np.ndarray] | None = None,
    device: jax.Device | None = None,
    effort: int = ITERATIONS,
    limit: float | None = None,
) -> Seen:
    """`starts` holds approximate eigenvectors for each end. They only save time.

    A `limit` on the errors replaces what the rules allow.
    """
    c, dtype = matrix.astype(float), matrix.dtype
    if not problem.constraints.self_adjoint:
        return _measure_directed(problem, c, tol, dtype, limit)
    (s, u), re, radius = symmetric_form(problem, c), np.asarray(problem.re), problem.goals.radius
    size = max(np.abs(s.data).max(initial=0), np.abs(re).max(), problem.constraints.row_sum or 0)
    rules = Rules(problem.plain, tol, dtype, np.float64(size or 1))  # no larger than ρ

    def allowance(values: np.ndarray) -> np.ndarray:
        share = rules.allowed(values, 0 * values) if limit is None else limit + 0 * values
        return np.asarray(share * rules.radius)

    allowed = allowance(re)
    enough, direct = vector_tolerance(s.data, tol, allowed.min()), factors_cheaply(s)
    found, errors, vectors = np.zeros(re.size), np.zeros(re.size), np.zeros((problem.n, re.size))
    ends, tests, excess, met = ends_of(problem), [], 0.0, True
    for number, end in enumerate(ends):
        turned = s if end.sign > 0 else -s
        known = root_pair(problem, s, u) if end.sign > 0 else no_pairs(problem.n)
        bound = np.append(re, end.sign * end.bound if end.bound < np.inf else re[0])
        slack = float(allowance(bound)[-1])
        most = problem.n - sum(other.given.size for other in ends if other is not end)
        solver, start = Eigensolver(direct, device), None if starts is None else starts[number]
        asked = end.sign * re[end.given], radius[end.given]
        pairs = _outermost(solver, turned, known, start, end, slack, enough, most, effort)
        beyond = np.maximum(pairs.values - end.bound, 0)
        misses = np.maximum(np.abs(asked[0][:, None] - pairs.values) - asked[1][:, None], 0)
        # Within overlapping ranges every match is free, and then the outer values are preferred.
        cost = misses**2 - beyond**2 / 2 + (1e-6 * slack) ** 2 * np.arange(beyond.size)
        matched = np.asarray(assign(cost)) if end.given.size else end.given
        chosen = np.isin(np.arange(beyond.size), matched)
        found[end.given] = end.sign * pairs.values[matched]
        vectors[:, end.given] = pairs.vectors[:, matched]
        errors[end.given] = misses[np.arange(matched.size), matched]
        errors[end.given] += np.linalg.norm(pairs.residuals[matched])
        excess = max(excess, beyond[~chosen].max(initial=0))
        met &= bool(beyond[~chosen].max(initial=0) <= slack)
        if not (known.values.size and end.bound >= known.values[0]) and end.bound < np.inf:
            ours, guards = (RitzPairs(*(x[..., part] for x in pairs)) for part in (chosen, ~chosen))
            tests.append((turned, ours, guards, end.bound, slack, direct))
    distinct = np.abs(vectors.T @ vectors - np.eye(re.size)).max() < 1e-6  # the ends may meet
    met &= bool((errors <= allowed).all() and distinct)
    risks = [none_missed(*test) for test in tests] if met else [None]
    risk = None if None in risks else sum(filter(None, risks), 0.0)
    reached = np.clip(found, re - radius, re + radius)
    q, t = vectors, np.diag(reached)
    if not problem.constraints.symmetric:  # the orthogonalised eigenvectors are Schur vectors
        q = np.linalg.qr(vectors / u[:, None])[0]
        t = t + np.triu(q.T @ (c @ q), 1)
    norm = float(np.linalg.norm(s.data)) or 1.0
    return Seen(
        rules, found, errors / rules.radius, float(excess / rules.radius), met, risk, q, t, norm
    )


def _outermost(
    solver: Eigensolver,
    s: csr_array,
    known: RitzPairs,
    start: np.ndarray | None,
    end: End,
    slack: float,
    enough: float,
    most: int,
    effort: int,
) -> RitzPairs:
    """The known pairs, those for the values given, and guards until one is clear of the bound."""
    wanted, most = max(end.given.size - known.values.size, 0), most - known.values.size

    def tolerances(values: np.ndarray) -> np.ndarray:
        room, index = end.bound + slack - values, np.arange(values.size)
        clear = room > 3 * slack
        # A guard on the bound must be accurate enough to be set aside by `none_missed`.
        gap = room[clear][0] if clear.any() and end.bound < np.inf else slack
        guard = np.where(clear, np.inf, np.maximum(np.sqrt(slack * gap) / 30, enough))
        guard = np.where(room < 0, np.maximum(guard, -room), guard)
        return np.where(index < wanted, enough, guard)

    count = max(wanted + GUARDS, 0 if start is None else start.shape[1])
    while True:
        found = solver.largest(s, known, start, count := min(count, most), tolerances, effort)
        room = end.bound + slack - found.values[wanted:]
        if count >= min(most, wanted + MOST_GUARDS) or room[-1] > 3 * slack or room[0] < 0:
            return RitzPairs(*(np.concatenate(x, axis=-1) for x in zip(known, found, strict=True)))
        start, count = found.vectors, count + GUARDS


def _measure_directed(
    problem: SparseProblem, c: csr_array, tol: float, dtype: np.dtype, limit: float | None
) -> Seen:
    """The Perron root bounds every other eigenvalue, so nothing beyond it can be missed."""
    positive, (goal,), (radius,) = abs(c), np.asarray(problem.re), problem.goals.radius
    positive.eliminate_zeros()
    roots = perron.perron_roots(positive, MOST_GUARDS)
    found, size = roots.values[:1], max(abs(goal), roots.values[0]) or 1.0
    rules = Rules(problem.plain, tol, dtype, np.float64(size))
    limit = float(rules.limit) if limit is None else limit
    slack = max(limit / 1000, 1e-13)
    errors = np.maximum(np.abs(found - goal) - radius, 0) / size + slack
    risk = 0.0 if perron.encloses(positive, roots, slack * size) else None
    q, t = perron.perron_vector(positive, roots), np.clip(found, goal - radius, goal + radius)
    met = bool(errors[0] <= limit)
    return Seen(rules, found, errors, 0.0, met, risk, q[:, None], t[:, None], size)


def faults(seen: Seen, problem: SparseProblem) -> Iterator[str]:
    if seen.met and seen.risk is None:
        yield "it could not be confirmed that no other eigenvalue lies beyond the bound"
    if not seen.met and seen.excess > seen.errors.max() / 10:
        yield f"an eigenvalue not given is past its bound by {seen.excess:.3g} of the radius"
    if not seen.met and not seen.errors.max() < seen.excess / 10:
        k, sign = seen.errors.argmax(), -1 if problem.structure.negated else 1
        asked, found = sign * problem.re[k] + 0.0, sign * seen.found[k] + 0.0
        yield (
            f"the eigenvalues are off by up to {seen.errors[k]:.3g} of the radius: among the "
            f"extreme ones, {asked:.8g} comes out as {found:.8g}"
        )
