"""Matrices whose pattern is a path or another tree, by direct construction.

With no cycle in its graph, a matrix is diagonally similar to a symmetric one. So the work is to
find that one. Where rows must have equal sums, the similarity by its Perron vector gives them.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from niep_jax._construct import jacobi
from niep_jax._construct.duarte import like_model, rooted
from niep_jax._problem.arrays import Dense
from niep_jax._problem.conjugates import conjugate_slack
from niep_jax._problem.constraints import Constraints, Kind
from niep_jax._problem.problem import Problem
from niep_jax._problem.region import Region
from niep_jax._problem.repair import repair

RESPECTS = (
    (Kind.SYMMETRY | Kind.BALANCE | Kind.UNSIGNED_DIAGONAL | Kind.IRREDUCIBLE)
    | (Kind.ROW_SUMS | Kind.COLUMN_SUMS | Kind.ROW_LIMITS | Kind.STATIONARY)
    | (Kind.PRESCRIBED | Kind.LOWER | Kind.UPPER)
)
"""Some are built in, and a matrix that misses one of the others is not returned."""

NOISE = 1e-12
"""How far a constructed matrix may miss a constraint, over the spectral radius."""

SMALL = 40
"""Up to this order several random choices are compared."""

DRAWS = 24

BALANCED = 24
"""The longest path tried with a known distribution, as a Laplacian has. No weight is then free."""

EVEN = 0.01
"""The weakest link over the median one, below which an iteration is likely to do better."""

FAINT = 1e-6
"""A weaker link, over the spectral radius, is taken only where distinct eigenvalues call for it."""


def realize_on_tree(
    problem: Problem, rng: np.random.Generator, near: np.ndarray | None = None
) -> np.ndarray | None:
    """A connected matrix for the judge, or None if the pattern is no tree or none was found.

    A path needs no help. Other trees, but for stars and small ones, need `near`: a matrix on the
    pattern that almost has the spectrum, such as a stalled attempt. The recursion magnifies its
    error, so on a large tree the weights may be uneven, or a diagonal entry negative.
    """
    c, edges = problem.constraints, _tree_edges(problem)
    if edges is None or (values := _whole_spectrum(problem, edges)) is None:
        return None
    radius, degree = np.abs(values).max(), edges.sum(1).max()
    faint = 0 if degree <= 2 and _distinct(values) else FAINT * radius
    if degree <= 2:
        made, best_link = _on_path(c, values, edges, rng), 0.0
    elif near is not None and np.isfinite(near).all():
        made, best_link = _on_branches(c, values, edges, [near]), 0.0
    else:
        count = DRAWS if c.n <= SMALL else int(degree == c.n - 1)
        models = (_random_model(c, edges, rng) for _ in range(count))
        made, best_link = _on_branches(c, values, edges, models), EVEN
    best = None
    for matrix in made:
        repaired = repair(c, matrix)
        # A zero diagonal is imposed, which spoils lists with ties or too few zeros for the tree.
        moved = np.abs(np.linalg.eigvalsh(_symmetrized(repaired)) - values).max()
        misses = (moved, *c.violations(repaired).values())
        links = np.minimum(repaired, repaired.T)[edges]
        if max(misses) <= NOISE * radius and links.min() > max(best_link * np.median(links), faint):
            best, best_link = repaired, links.min() / np.median(links)
            if degree <= 2 or best_link >= jacobi.WEAKEST:
                break
    return best


def _tree_edges(problem: Problem) -> np.ndarray | None:
    """Marks the entries off the diagonal that are free, if they form a tree and the rest are 0."""
    c, off = problem.constraints, ~np.eye(problem.n, dtype=bool)
    if c.fixed is None or c.values is None or c.n < 2 or not c.within(RESPECTS):
        return None
    edges = off & ~c.fixed
    if edges.sum() != 2 * (c.n - 1) or (edges != edges.T).any() or c.values[off].any():
        return None
    return edges if rooted(edges, 0).order.size == c.n else None


def _distinct(values: np.ndarray) -> bool:
    return bool(np.all(np.diff(values) > NOISE * np.maximum(abs(values[1:]), abs(values[:-1]))))


def _has_known_distribution(c: Constraints) -> bool:
    return c.markov and (c.symmetric or c.doubly or c.stationary is not None)


def _held_diagonal(c: Constraints) -> np.ndarray:
    """Marks the prescribed entries of the diagonal."""
    return np.equal(*c.bounds_at(np.arange(c.n), np.arange(c.n), np.zeros(())))


def _needs_constant_diagonal(c: Constraints, values: np.ndarray) -> bool:
    traceless = not c.unsigned_diagonal and abs(values.mean()) <= NOISE * np.abs(values).max()
    return bool(traceless or _held_diagonal(c).any())


def _whole_spectrum(problem: Problem, edges: np.ndarray) -> np.ndarray | None:
    """Rising, and without the rounding in what the constraints force. None if it cannot be met."""
    c, values = problem.constraints, np.sort(problem.re)
    slack = conjugate_slack(problem.single) * np.abs(values).max()
    if np.abs(problem.im).max() > slack:
        return None
    if problem.region is not None:
        if edges.sum(1).max() > 2 or _has_known_distribution(c):
            return None
        values = _completed(c, values, problem.region, slack)
    if values.size != c.n or values[0] == values[-1]:
        return None
    if c.row_sum is not None:
        if abs(values[-1] - c.row_sum) > slack or values[-2] > c.row_sum:
            return None
        values[-1] = c.row_sum
    held = np.flatnonzero(_held_diagonal(c))
    prescribed = c.bounds_at(held, held, values)[0]
    if prescribed.size or (not c.unsigned_diagonal and abs(values.mean()) <= slack):
        # The one diagonal that is built to order is a constant, about which the values mirror.
        centre = prescribed[0] if prescribed.size else 0
        if np.abs(values + values[::-1] - 2 * centre).max() > 2 * slack:
            return None
        values[0] = 2 * centre - values[-1]
        values = centre + (values - values[::-1]) / 2
    return values


def _completed(c: Constraints, given: np.ndarray, region: Region, slack: float) -> np.ndarray:
    """Adds values in the region, spaced as those of a path of equal weights are."""
    n, outside = c.n, np.sum(region.room(given, 0 * given) < -slack)
    if c.row_sum is not None and c.row_sum - given[-1] > slack:
        given = np.append(given, c.row_sum)
    top, edge = given[-1], min(float(region.rightmost), given[-1])
    if _held_diagonal(c).any():  # a zero diagonal: each value comes with its negative
        unmatched = np.abs(given[:, None] + given).min(1) > slack
        given = np.append(given, -given[unmatched])
        shape = np.cos(np.pi * np.arange(given.size // 2, n - given.size // 2 + 1) / (n + 1))
        others = edge * shape[1:] / shape[:1]
    else:
        shape = np.sin(np.pi * np.arange(given.size - 1, n) / (2 * n)) ** 2
        width = (top - edge) / shape[0] if top > edge and shape[0] else abs(edge) or 1.0
        width = width if c.unsigned_diagonal else edge  # positive values leave a positive diagonal
        width = min(width, edge - float(region.leftmost))
        others = edge - width * (shape[1:] - shape[0]) / (1 - shape[0])
    values = np.sort(np.append(given, others))
    return values if np.sum(region.room(values, 0 * values) < -slack) == outside else given[:0]


def _on_path(
    c: Constraints, values: np.ndarray, edges: np.ndarray, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    n, radius = c.n, np.abs(values).max()
    path = rooted(edges, int(edges.sum(1).argmin())).order
    rows, columns = np.append(path, path[:-1]), np.append(path, path[1:])
    balanced, mirrored = _has_known_distribution(c), _needs_constant_diagonal(c, values)
    if balanced and n > BALANCED:
        return
    for _ in range(DRAWS if n <= SMALL else 2):
        matrix = np.zeros((n, n))
        if c.row_sum is not None and (balanced or c.unsigned_diagonal):
            masses = np.ones(n) if c.stationary is None else np.asarray(c.stationary)
            pi = masses[path] if balanced else None
            up, down = _birth_and_death((values[-1] - values[-2::-1]) / radius, pi, rng)
            matrix[path[:-1], path[1:]], matrix[path[1:], path[:-1]] = radius * up, radius * down
            yield matrix + np.diag(c.row_sum - matrix.sum(1))
            continue
        # A diagonal similarity keeps the geometric mean of two mirror entries, and of their bounds.
        sides = zip(
            c.bounds_at(rows, columns, values), c.bounds_at(columns, rows, values), strict=True
        )
        low, high = (np.where(rows == columns, a, _geometric_mean(a, b)) / radius for a, b in sides)
        centre = values.mean() if mirrored else 0
        nodes = _apart((values - centre) / radius, mirrored)
        x = radius * jacobi.within_bounds(nodes, low, high, mirrored, rng)
        x[:n] = centre if mirrored else x[:n]
        matrix[rows, columns] = matrix[columns, rows] = x
        yield _with_sums(c, matrix, edges, values[-1])


def _birth_and_death(
    rates: np.ndarray, pi: np.ndarray | None, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The rates up and down of a generator with the eigenvalues 0 and −rates, which rise.

    Its symmetric form is −BᵀB for a bidiagonal B that holds their square roots. So they are the
    squared links of a path of 2n − 1 nodes with a zero diagonal and the eigenvalues 0 and ±√rates.
    Working with square roots also keeps slow rates accurate beside fast ones.
    """
    nodes = _apart(np.concatenate([-np.sqrt(rates[::-1]), [0], np.sqrt(rates)]), True)
    if pi is None:
        anywhere = np.full(2 * nodes.size - 1, np.inf)
        x = jacobi.within_bounds(nodes, -anywhere, anywhere, True, rng)
    else:  # detailed balance: up/down = πᵢ₊₁/πᵢ
        x = jacobi.with_ratios(nodes, np.diff(np.log(pi)) / 2, rng)
    return x[nodes.size :: 2] ** 2, x[nodes.size + 1 :: 2] ** 2


def _apart(values: np.ndarray, mirrored: bool) -> np.ndarray:
    """Rising values of modulus up to about 1, with ties broken by a few roundings."""
    steps = 2 * np.finfo(float).eps * np.arange(values.size)
    values = np.maximum.accumulate(values - steps) + steps if np.diff(values).min() <= 0 else values
    return (values - values[::-1]) / 2 if mirrored else values


def _geometric_mean(a: Dense, b: Dense) -> np.ndarray:
    """It is 0 if either is not positive, even where the other is infinite."""
    a, b = np.sqrt(np.maximum(a, 0)), np.sqrt(np.maximum(b, 0))
    return np.multiply(a, b, where=np.minimum(a, b) > 0, out=np.zeros(a.shape))


def _symmetrized(matrix: np.ndarray) -> np.ndarray:
    return np.where(np.eye(len(matrix), dtype=bool), matrix, _geometric_mean(matrix, matrix.T))


def _on_branches(
    c: Constraints, values: np.ndarray, edges: np.ndarray, models: Iterable[np.ndarray]
) -> Iterator[np.ndarray]:
    mirrored, radius = _needs_constant_diagonal(c, values), np.abs(values).max()
    if _has_known_distribution(c):
        return
    centre, eye = values.mean(), np.eye(c.n)
    nodes = (values - centre) / radius
    nodes = (nodes - nodes[::-1]) / 2 if mirrored else nodes
    for model in map(_symmetrized, models):
        matrix = like_model(nodes, model * (1 - mirrored * eye), edges, mirrored)
        yield _with_sums(c, radius * matrix + centre * eye, edges, values[-1])


def _random_model(c: Constraints, edges: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    weights = rng.uniform(0.5, 1.5, edges.shape) * (edges | np.diag(~_held_diagonal(c)))
    sums = weights.sum(1)
    if c.row_sum is None:
        return weights
    return weights - np.diag(sums) if c.unsigned_diagonal else weights / sums[:, None]


def _with_sums(c: Constraints, matrix: np.ndarray, edges: np.ndarray, root: float) -> np.ndarray:
    """Where sums are constrained, the similar matrix whose rows all sum to the Perron root.

    From the leaves inwards, a node's entry towards the centre is what its row still lacks, and the
    entry back keeps their product. That is stable if the centre is the Perron vector's peak.
    """
    if c.symmetric or (c.row_sum is None and c.row_limit is None):
        return matrix
    tree = rooted(edges, int(np.abs(np.linalg.eigh(matrix)[1][:, -1]).argmax()))
    similar = matrix.copy()
    lacking = root - matrix.diagonal()
    for i, j in zip(tree.order[:0:-1], tree.order[tree.parent[:0:-1]], strict=True):
        if lacking[i] <= 0:
            return matrix
        similar[i, j], similar[j, i] = lacking[i], matrix[i, j] / lacking[i] * matrix[i, j]
        lacking[j] -= similar[j, i]
    return similar
