"""What theorems say of a `SparseProblem`. Each test is linear in the number of edges."""

import functools
from collections.abc import Iterator

import numpy as np
from scipy.sparse import block_array, csgraph

from niep_jax._problem import words
from niep_jax._problem.edges import SparseProblem, missing_path
from niep_jax._result.reasons import Reason, Refutation, sentence
from niep_jax._result.sparse_messages import remedy
from niep_jax._theory import perron, refute
from niep_jax._theory.necessary import CONDITIONS, Necessary
from niep_jax._theory.scaled import Scaled, Violation
from niep_jax._theory.verdict import Verdict

ON_THE_LIST = (perron.real_spectrum, perron.within_row_sums, perron.perron_root, perron.simple_root)
"""The conditions of a dense problem that read only the eigenvalues given."""


def refute_edges(problem: SparseProblem, tol: float | None) -> Refutation | None:
    own = Necessary(functools.partial(_violations, problem), shiftable=True)
    shared = (condition for condition in CONDITIONS if condition.test in ON_THE_LIST)
    return refute(problem.plain, tol, (*shared, own))


def decide_edges(problem: SparseProblem, tol: float | None) -> Verdict:
    if (proof := refute_edges(problem, tol)) is not None:
        reason = sentence(*proof, problem.labels) + remedy(proof.code)
        return Verdict(False, reason, float(proof.figures[2]) or None)
    if _scalable(problem):
        return Verdict(True, "Any positive weights can be scaled to give the one eigenvalue asked.")
    return Verdict(
        None,
        f"No necessary condition that is tested with {words.setting('sparse', True)} fails, and no "
        "sufficient one applies.",
    )


def _scalable(problem: SparseProblem) -> bool:
    """Whether only a Perron root, or only the slowest rate of a connected network, is asked."""
    edges, goals, root = problem.edges, problem.goals, problem.constraints.row_sum
    values = np.sort(problem.re)
    if problem.sums or edges.lower.any() or (edges.upper < np.inf).any() or problem.im.any():
        return False
    if root is None:
        cyclic = _on_cycles(problem).any()
        return bool(values.size == 1 and 0 < values[0] <= min(goals.high, -goals.low) and cyclic)
    connected = missing_path(edges.graph(edges.mirror >= 0)) is None
    rate = root == 0 and values.size == 2 and values[0] < 0 == values[1]
    return bool(rate and connected and values[0] <= goals.high and goals.low == -np.inf)


def _on_cycles(problem: SparseProblem) -> np.ndarray:
    """Marks the entries that may be nonzero and can move an eigenvalue."""
    edges = problem.edges
    part = csgraph.connected_components(edges.graph(edges.upper > 0), connection="strong")[1]
    return (edges.upper > 0) & (part[edges.rows] == part[edges.columns])


def _violations(problem: SparseProblem, s: Scaled) -> Iterator[Violation]:
    edges, goals, constraints = problem.edges, problem.goals, problem.constraints
    root, re, slack = constraints.row_sum, np.asarray(problem.re), float(2 * s.slack * s.scale)
    usable = edges.upper > 0
    if constraints.self_adjoint:
        usable &= (edges.mirror >= 0) & usable[edges.mirror]
    graph, upper = edges.graph(usable), np.where(usable, edges.upper, 0)

    def copies(value: float) -> float:
        """How many eigenvalues can equal this."""
        free = problem.n_free and goals.low - slack <= value <= goals.high + slack
        return np.inf if free else int((np.abs(re - value) <= goals.radius + slack).sum())

    if root == 1:
        least, most = edges.row_sums(edges.lower), edges.row_sums(upper)
        if not most[node := most.argmin()]:
            yield Violation(Reason.EMPTY_LINE, (0, node, 1))
        if most[node] < 1 - slack:
            yield Violation(Reason.LINE_TOO_SMALL, (0, node, most[node], 1, 1 - most[node]))
        if least[node := least.argmax()] > 1 + slack:
            yield Violation(Reason.LINE_TOO_LARGE, (0, node, least[node], 1, least[node] - 1))
    if constraints.irreducible and (ends := missing_path(graph)) is not None:
        yield Violation(Reason.NOT_CONNECTED, ends)
    count, part = csgraph.connected_components(graph, directed=False)
    if root is not None and count > max(copies(root), 1):
        first, second = np.unique(part, return_index=True)[1][np.argsort(np.bincount(part))[:2]]
        alone = np.count_nonzero(part == part[first]) == 1
        figures = count, first, second, root / s.scale, copies(root), alone
        yield Violation(Reason.DISCONNECTED, figures)
    # A graph is bipartite exactly if its double cover has twice as many components.
    if constraints.self_adjoint and root != 0:
        cover = block_array([[None, graph], [graph, None]])
        if csgraph.connected_components(cover, directed=False)[0] == 2 * count:
            for value in re[goals.radius == 0]:
                if not copies(-value):
                    yield Violation(Reason.NO_MIRROR_IMAGE, (value / s.scale, -value / s.scale))
    if root is None:  # the Perron root lies between the least and the greatest row sum
        least, most = (
            edges.row_sums(edges.lower),
            edges.row_sums(np.where(_on_cycles(problem), upper, 0)),
        )
        floor = least.mean() if constraints.symmetric else least.min()
        asked = (re - goals.radius).max(), max((re + goals.radius).max(), goals.high)
        for side, bound, value in ((0, floor, asked[1]), (1, most.max(), asked[0])):
            if (miss := (value - bound) * (2 * side - 1)) > slack:
                sizes = value / s.scale, miss / s.scale
                yield Violation(Reason.ROOT_OUT_OF_BOUNDS, (side, bound, *sizes))
