"""Turns the arguments of a call with `sparse=True` into a `SparseProblem`."""

import dataclasses
from collections.abc import Mapping

import numpy as np
from scipy.sparse import csr_array

from niep_jax._problem import words
from niep_jax._problem.arrays import is_traced
from niep_jax._problem.edges import (
    MAX_ENTRIES,
    Edges,
    SparseProblem,
    flag,
    unsupported,
    values_at,
    with_edges,
)
from niep_jax._problem.keywords import Options, keywords
from niep_jax._problem.labels import aligned, common_labels, is_graph
from niep_jax._problem.numbers import as_numbers
from niep_jax._problem.origin import origin_of
from niep_jax._problem.parse import parse
from niep_jax._problem.problem import Problem, negative
from niep_jax._problem.read_sparse import is_scalar, order_within_limit, read_sparse, reject_stored
from niep_jax._problem.structure import Structure, structure_named

ON_EDGES = ("pattern", "fixed_mask", "fixed_values", "lower", "upper")
AS_USUAL = ("constraints", "irreducible", "within", "free_radius", "free_region")
TAKEN = (*ON_EDGES, *AS_USUAL, "size", "stationary", "init", "key", "tol", "max_steps", "restarts")
"""Any other keyword is refused."""


def parse_sparse(
    spectrum: object, structure: str, options: Mapping[str, object], matrix: object = None
) -> SparseProblem:
    """A `matrix` gives its labels, and its entries where there is no `pattern`."""
    preset = _supported(structure, options, spectrum)
    name = "matrix" if options.get("pattern") is None else "pattern"
    if (source := matrix if name == "matrix" else options["pattern"]) is None:
        raise ValueError(f"{flag()} needs {words.option('pattern')}: the network's edges.")
    n = order_within_limit(source, name)
    if options.get("size") not in (None, n):
        size = options["size"]
        raise ValueError(f"{words.option('size')} is {size!r}, but {name} has {n} nodes.")
    labels = common_labels({**options, "matrix": matrix}, n)
    usual = {key: options[key] for key in AS_USUAL if key in options}
    usual["stationary"] = aligned(options.get("stationary"), "stationary", labels)
    problem = parse(spectrum, structure, max_order=MAX_ENTRIES, size=n, **usual)
    problem = dataclasses.replace(problem, labels=labels, origin=origin_of([source, matrix]))
    if reason := unsupported(problem):
        raise ValueError(reason)
    pattern = read_sparse(source, name, n, labels, presence=True)
    if name == "matrix":
        pattern = _widened(pattern, options, problem)
    return with_edges(problem, _EdgeParser(preset, problem, pattern).parse(options))


def _supported(structure: str, options: Mapping[str, object], spectrum: object) -> Structure:
    preset = structure_named(structure)
    if is_traced((spectrum, [x for x in options.values() if not isinstance(x, Mapping)])):
        raise TypeError(f"{flag()} runs on the host: call it outside jax.jit and jax.vmap.")
    for name in sorted(options.keys() - set(TAKEN)):
        value, word = options[name], keywords(Options).get(name)
        if value is not None and not (word and np.isscalar(value) and value == word.default):
            raise ValueError(f"{flag()} does not take {words.option(name)}.")
    return preset


def _widened(pattern: csr_array, options: Mapping[str, object], problem: Problem) -> csr_array:
    """A matrix's own entries, their mirror images, and any that are prescribed."""
    pattern.data[:] = 1
    if (mask := options.get("fixed_mask")) is not None:
        pattern = pattern + abs(read_sparse(mask, "fixed_mask", problem.n, problem.labels, True))
    pattern = (pattern + pattern.T).tocsr() if problem.constraints.self_adjoint else pattern
    pattern.sum_duplicates()
    return pattern


class _EdgeParser:
    """Works in the caller's form until the end, so that errors name the caller's entries."""

    def __init__(self, preset: Structure, problem: Problem, pattern: csr_array) -> None:
        self.preset, self.n, self.labels = preset, problem.n, problem.labels
        self.reject(pattern, np.isnan(pattern.data), "pattern", "it must say yes or no")
        rows, columns = (index.astype(np.int32) for index in pattern.tocoo().coords)
        kept = (rows != columns) | (preset.row_sum != 0)
        none = np.zeros(kept.sum())
        self.edges = Edges(self.n, rows[kept], columns[kept], none, none + np.inf)

    def reject(self, matrix: csr_array, bad: np.ndarray, name: str, rule: str) -> None:
        reject_stored(matrix, bad, name, rule, self.labels)

    def bound(self, value: object, name: str, side: int) -> np.ndarray:
        """On each edge. `side` is 1 for a lower bound and −1 for an upper one."""
        edges = self.edges
        if is_scalar(value):
            return np.full(edges.rows.size, float(as_numbers(value, name, "biuf")))
        matrix = read_sparse(value, name, self.n, self.labels).astype(float)
        (rows, columns), strict = matrix.tocoo().coords, side * matrix.data
        settled = (rows == columns) & (self.preset.row_sum == 0)
        # Such a diagonal has one sign, so a bound of the other sign on that side says nothing.
        idle = (strict == -np.inf) | ((strict <= 0) & ((side > 0) == self.preset.negated))
        rule = f"{flag()} takes no bound on a diagonal that the other entries settle"
        self.reject(matrix, settled & ~idle, name, rule)
        stray = (edges.places(rows, columns) < 0) & ~settled & (strict > 0)
        self.reject(matrix, stray, name, "that entry is outside the pattern")
        return values_at(matrix, edges.rows, edges.columns)

    def parse(self, options: Mapping[str, object]) -> Edges:
        edges, preset, sign = self.edges, self.preset, -1 if self.preset.negated else 1

        def reject(bad: np.ndarray, values: np.ndarray, name: str, rule: str) -> None:
            self.reject(edges.matrix(values), bad, name, rule)

        if preset.symmetric:
            rule = f"its mirror image is not: {preset.name} needs a symmetric pattern"
            reject(edges.mirror < 0, edges.lower + 1, "pattern", rule)
        fixed, values = self.prescribed(options.get("fixed_mask"), options.get("fixed_values", 0))
        signs = "entries cannot be negative"
        if preset.negated:
            signs = "a Laplacian's entries off the diagonal cannot be positive"
        reject(~np.isfinite(values), values, "fixed_values", "prescribed entries must be finite")
        reject(sign * values < 0, values, "fixed_values", signs)
        if preset.symmetric:
            rule = f"its mirror image differs: {preset.name} needs symmetric values"
            differs = (values != values[edges.mirror]) | (fixed != fixed[edges.mirror])
            reject(differs, values, "fixed_values", rule)
        bounds, on_weights = {}, {"lower": edges.lower, "upper": edges.upper}
        for name, side in (("lower", 1), ("upper", -1)):
            given = options.get(name)
            if is_graph(given) and preset.negated:  # a graph bounds the weights, not the entries
                on_weights[name], given = self.bound(given, name, side), None
            bound = self.bound(-side * np.inf if given is None else given, name, side)
            reject(~(side * bound < np.inf), bound, name, "no number meets that bound")
            if side != sign:
                reject(~fixed & (sign * bound < 0), bound, name, signs)
            if not (given is None or is_scalar(given)):
                rule = "that entry is prescribed with a value beyond it"
                reject(fixed & (side * (values - bound) < 0), bound, name, rule)
            if preset.symmetric:
                bound = side * np.maximum(side * bound, side * bound[edges.mirror])
            bounds[name] = np.where(fixed, values, bound)
        lower, upper = bounds.values()
        if preset.negated:
            lower, upper = negative(upper), negative(lower)
        lower, upper = (
            np.maximum(lower, on_weights["lower"]),
            np.minimum(upper, on_weights["upper"]),
        )
        shown = bounds["lower"] if not is_graph(options.get("lower")) else lower
        reject(lower > upper, shown, "lower", f"{words.option('upper')} is less there")
        return Edges(self.n, edges.rows, edges.columns, lower, upper)

    def prescribed(self, mask: object, values: object) -> tuple[np.ndarray, np.ndarray]:
        edges = self.edges
        if mask is None:
            if not (is_scalar(values) and values == 0):
                raise ValueError("fixed_values needs fixed_mask, to say which are prescribed.")
            return edges.lower > 0, edges.lower
        marks = read_sparse(mask, "fixed_mask", self.n, self.labels, presence=True)
        marks.eliminate_zeros()
        self.reject(marks, marks.data != 1, "fixed_mask", "it must be True or False")
        rows, columns = marks.tocoo().coords
        if is_scalar(values):
            given = np.full(rows.size, float(as_numbers(values, "fixed_values", "biuf")))
        else:
            table = read_sparse(values, "fixed_values", self.n, self.labels)
            given = values_at(table, rows, columns).astype(float)
        marks.data, places = given, edges.places(rows, columns)
        if self.preset.row_sum == 0:
            rule = f"{flag()} cannot prescribe a diagonal that the other entries settle"
            self.reject(marks, rows == columns, "fixed_values", rule)
        self.reject(marks, (places < 0) & (given != 0), "fixed_values", "pattern has no such edge")
        fixed, found = edges.lower > 0, edges.lower.copy()
        fixed[places[places >= 0]], found[places[places >= 0]] = True, given[places >= 0]
        return fixed, found
