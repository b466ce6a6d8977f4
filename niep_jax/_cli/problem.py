"""Makes the keywords of the public calls from the options and the files that they name."""

import argparse
import dataclasses
import io
import sys
from typing import Any

import numpy as np
import scipy

import niep_jax
from niep_jax._cli import inputs, runtime
from niep_jax._cli.inputs import STANDARD, source_named
from niep_jax._cli.options import REGION
from niep_jax._files import graph, read, read_lists
from niep_jax._files.arrays import dense, is_sparse
from niep_jax._files.conditions import read_conditions
from niep_jax._files.source import SPECTRUM, Hints, Source, load, naming
from niep_jax._problem.labels import Labelled, Names, aligned, common_labels
from niep_jax._problem.structure import STRUCTURES, Structure
from niep_jax._problem.words import size_hint

Keywords = dict[str, Any]

DISTANCES = ("frobenius", "relative", "likelihood")


def is_exact(options: argparse.Namespace) -> bool:
    return bool(options.exact or options.integer)


def structure_of(options: argparse.Namespace) -> Structure:
    return STRUCTURES[options.structure or "general"]


def read_problem(options: argparse.Namespace, saved: "niep_jax.Solution | None" = None) -> Keywords:
    """It has `matrix` too, if the command takes one: `saved`, or else what the file holds."""
    inputs.require_one_stdin(options)
    bounds = {name[5:]: x for name in REGION if (x := getattr(options, name)) is not None}
    problem = _eigenvalues(options, may_be_empty=bool(bounds))
    problem |= {"structure": structure_of(options).name, "size": options.size}
    problem |= {"free_radius": options.free_radius, **given(options, "vector_tol")}
    problem |= switches(options, "irreducible", "sparse")
    n = options.size
    if options.matrix is not None:
        problem["matrix"] = saved if saved is not None else _matrix(options.matrix, options, n)
        n = problem["matrix"].matrix.shape[-1]
    elif not (options.pattern and (options.sparse or options.command == "gap" or bounds)):
        n = max(n or 0, len(problem["spectrum"]))
    if options.pattern is not None:
        problem["pattern"] = _pattern(options, n)
        if n is None:
            n = problem["size"] = problem["pattern"].matrix.shape[0]
    elif options.undirected and not any(
        map(vars(options).get, ("matrix", "init", "fixed", "lower", "upper"))
    ):
        raise ValueError("--undirected describes the edges of --pattern, which is not given.")
    problem |= _vectors(options, n)
    if options.init is not None:
        problem["init"] = _matrix(options.init, options, n)
    problem |= _entries(options, problem, n)
    if options.constraints is not None:
        source, labels = source_named(options.constraints), common_labels(problem, n)
        entries = _sparse_entries(problem, n) if options.sparse else None
        problem["constraints"] = read_conditions(source, n, labels, entries)
    if bounds:
        with runtime.computing():
            problem["free_region"] = niep_jax.Region(**bounds)
    return problem


def order_of_problem(problem: Keywords) -> int:
    if "matrix" in problem:
        return problem["matrix"].matrix.shape[-1]
    return max(problem["size"] or 0, len(problem["spectrum"]))


def given(options: argparse.Namespace, *names: str) -> Keywords:
    """Those of these options that were given, so that the others keep the call's defaults."""
    return {name: x for name in names if (x := getattr(options, name)) is not None}


def switches(options: argparse.Namespace, *names: str) -> Keywords:
    return {name: True for name in names if getattr(options, name)}


def read_distance(options: argparse.Namespace, problem: Keywords) -> str | Labelled:
    name = options.distance or "frobenius"
    if name.lower() in DISTANCES:
        return name.lower()
    if not (name == STANDARD or inputs.is_file(name)):
        raise ValueError(f"--distance: {name!r} is no file, nor one of {', '.join(DISTANCES)}.")
    hints = Hints(options.decimal, options.form, order_of_problem(problem))
    found = read.read_grid(source_named(name), hints, 1.0, problem["matrix"].labels)
    return dense(_directions(found, name, options), 1.0)


def _eigenvalues(options: argparse.Namespace, may_be_empty: bool) -> Keywords:
    """`spectrum`, and `within` if the file or the option gives it."""

    def reader(source: Source, decimal: str | None) -> tuple[object, np.ndarray]:
        if may_be_empty and options.spectrum in ([], ["[]"]):
            source = io.BytesIO(load(source, SPECTRUM))
            if source.getvalue().strip() in (b"", b"[]"):
                return np.zeros(0), np.zeros(0)
        if is_exact(options):
            return read_lists.read_exact_spectrum(source, decimal=decimal), np.zeros(0)
        return read_lists.read_spectrum(source, decimal=decimal, within=True)

    words, decimal = options.spectrum or [STANDARD], options.decimal
    if not options.spectrum and (sys.stdin is None or sys.stdin.isatty()):
        if not may_be_empty:
            raise ValueError("give the eigenvalues: a file, or a list such as 5 -1+1j -1-1j 0.5.")
        words = ["[]"]
    spectrum, within = inputs.read_list(words, reader, decimal, "eigenvalues")
    if options.within is None:
        return {"spectrum": spectrum} | ({"within": within} if within.any() else {})
    if within.any():
        raise ValueError("the eigenvalues' file has tolerances, and so has --within; keep one.")
    return {
        "spectrum": spectrum,
        "within": inputs.read_for_each(options.within, "--within", decimal),
    }


def _matrix(name: str, options: argparse.Namespace, n: int | None) -> Labelled:
    """A graph stands for its weights, or for the Laplacian or the generator that has them."""
    found = read.read_square(source_named(name), Hints(options.decimal, options.form, n))
    found, structure = _directions(found, name, options), structure_of(options)
    if structure.row_sum == 0 and _holds_weights(found):
        generator = found.matrix - scipy.sparse.diags_array(found.matrix.sum(1))
        found = Labelled(
            scipy.sparse.csr_array(-generator if structure.negated else generator), found.labels
        )
    with naming(name):
        return found if options.sparse else dense(found)


def _pattern(options: argparse.Namespace, n: int | None) -> Labelled:
    structure, hints = structure_of(options), Hints(options.decimal, options.form, n)
    undirected = options.undirected or structure.symmetric or structure.reversible
    found = read.read_pattern(source_named(options.pattern), hints, undirected)
    with naming(options.pattern):
        return found if options.sparse else dense(found)


def _directions(found: Labelled, name: str, options: argparse.Namespace) -> Labelled:
    """With each edge both ways, if that was asked for or if a symmetric structure implies it."""
    implied = structure_of(options).symmetric and graph.is_one_way(found)
    with naming(name):
        return (
            graph.both_ways(found)
            if implied or (options.undirected and is_sparse(found))
            else found
        )


def _holds_weights(found: Labelled) -> bool:
    """A Laplacian's or a generator's own entries have both signs, and a graph's weights do not."""
    return is_sparse(found) and bool((np.asarray(found.matrix.data) >= 0).all())


def _vectors(options: argparse.Namespace, n: int) -> Keywords:
    found, decimal = {}, options.decimal
    if options.stationary is not None:
        reader = read_lists.read_distribution
        pi = found["stationary"] = inputs.read_list(
            [options.stationary], reader, decimal, "--stationary"
        )
        if (length := len(pi.matrix)) != n:
            hint = " Write a list with commas and no spaces." if length == 1 else ""
            if length > n and options.matrix is None and options.size is None:
                hint = size_hint((length,), n)
            raise ValueError(f"--stationary has length {length}, but the matrix is {n}×{n}.{hint}")
    for name, word in given(options, "right_eigenvectors", "left_eigenvectors").items():
        flag = f"--{name.replace('_', '-')}"
        found[name] = inputs.read_list([word], read_lists.read_vectors, decimal, flag)
    return found


def _entries(options: argparse.Namespace, problem: Keywords, n: int) -> Keywords:
    """The prescribed entries and the bounds."""
    found: Keywords = {}
    for name, word in given(options, "fixed", "lower", "upper").items():
        value: object = inputs.read_number(word, f"--{name}", options.decimal, is_exact(options))
        if name == "fixed" or value is None:
            name, value = _grid(name, options, problem, n)
        if name in found:
            raise ValueError(
                "a graph bounds a Laplacian's weights, and a number or a grid its entries, which "
                "are minus the weights. Give --lower and --upper in the same way."
            )
        found[name] = value
    if isinstance(fixed := found.pop("fixed", None), Labelled):
        mask = graph.presence(fixed.matrix) if is_sparse(fixed) else ~np.isnan(fixed.matrix)
        values = fixed.matrix if is_sparse(fixed) else np.where(mask, fixed.matrix, 0)
        found |= {
            "fixed_mask": Labelled(mask, fixed.labels),
            "fixed_values": Labelled(values, fixed.labels),
        }
    return found


def _grid(
    name: str, options: argparse.Namespace, problem: Keywords, n: int
) -> tuple[str, Labelled]:
    """The file of --fixed, --lower or --upper, and which of these it is for the entries."""
    word, exact, structure = getattr(options, name), is_exact(options), structure_of(options)
    none = {"fixed": np.nan, "lower": 0 if exact else -np.inf, "upper": np.inf}
    hints, labels = Hints(options.decimal, options.form, n, exact=exact), _labels(problem)
    grid = _directions(read.read_grid(source_named(word), hints, none[name], labels), word, options)
    weights = structure.row_sum == 0 and _holds_weights(grid) and not grid.matrix.diagonal().any()
    if weights and structure.negated:  # a Laplacian's entries are minus its weights
        name = {"lower": "upper", "upper": "lower"}.get(name, name)
        grid = dataclasses.replace(grid, matrix=-grid.matrix)
    with naming(word):
        omitted = options.omitted or ("free" if options.pattern or options.sparse else None)
        fill = read.fill_for(grid, omitted, none[name])
        if options.sparse and is_sparse(grid):
            if omitted == "zero":
                raise ValueError("with --sparse, it is --pattern that makes entries zero.")
            if name != "fixed":  # as a bound, an entry that is not stored would be 0
                matrix = grid.matrix if grid.labels is None else aligned(grid, name, labels)
                unbounded = _sparse_entries(problem, n) > graph.presence(matrix)
                grid = Labelled(matrix + fill * unbounded, labels or grid.labels)
            return name, grid
        grid = dense(grid, fill)
    if weights:
        np.fill_diagonal(grid.matrix, none[name])
    return name, grid


def _labels(problem: Keywords) -> Names | None:
    """Those of the first file that has any, even if they only count the rows."""
    return next(filter(None, (getattr(x, "labels", None) for x in problem.values())), None)


def _sparse_entries(problem: Keywords, n: int) -> "scipy.sparse.csr_array":
    """True on the diagonal and at the edges, in the order of `_labels`."""
    entries = scipy.sparse.eye_array(n, dtype=bool, format="csr")
    for name in problem.keys() & {"matrix", "pattern"}:
        edges = aligned(problem[name], name, _labels(problem))
        entries = entries + graph.presence(getattr(edges, "matrix", edges))
    return entries
