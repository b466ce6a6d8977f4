"""Judges solutions without any of the package's own code, and loads the published cases.

Eigenvalues come from LAPACK, or from mpmath in high precision where a matrix may be defective.
"""

import json
import pathlib

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import breadth_first_order, connected_components

import niep_jax

DATA = pathlib.Path(__file__).parent / "data"
SPECTRA = json.loads((DATA / "spectra.json").read_text())
MATRICES = {
    m["name"]: np.array(m["matrix"]) for m in json.loads((DATA / "matrices.json").read_text())
}

UNSIGNED = ("generator", "reversible_generator", "laplacian", "metzler")
SOLVER_OPTIONS = ("method", "init", "key", "tol", "max_steps", "restarts", "progress", "mesh")


def distance(asked, found):
    """The largest distance after matching, over the spectral radius."""
    asked = np.asarray(asked, complex)
    cost = np.abs(asked[:, None] - found[None, :]) / (np.abs(asked).max() or 1)
    return cost[linear_sum_assignment(cost**2)].max()


def true_eigenvalues(matrix):
    """In enough digits that even a Jordan block of the whole order moves by less than 1e-16."""
    import mpmath

    with mpmath.workdps(17 * len(matrix) + 10):
        rows = mpmath.matrix(np.asarray(matrix, float).tolist())
        return np.array([complex(z) for z in mpmath.eig(rows, left=False, right=False)])


def power_sum_error(matrix, spectrum):
    """The largest |tr Cᵏ − Σλᵏ| / (k·ρᵏ) for k <= n. Traces are not sensitive to defects."""
    radius = np.abs(spectrum).max() or np.abs(matrix).max() or 1
    c, values = np.asarray(matrix, float) / radius, np.asarray(spectrum) / radius
    power, errors = np.eye(len(c)), []
    for k in range(1, len(c) + 1):
        power = power @ c
        errors.append(abs(np.trace(power) - (values**k).sum()) / k)
    return max(errors)


def is_irreducible(matrix, faint=1e-9):
    c = np.abs(np.asarray(matrix, float))
    return connected_components(c > faint * c.max(), connection="strong")[0] == 1


def assert_constraints(matrix, spectrum, structure="general", slack=None, **asked):
    """Everything but the eigenvalues: signs and bounds exactly, and equations to `slack`."""
    stored, spectrum = np.asarray(matrix), np.asarray(spectrum, complex)
    c, n = stored.astype(float), len(stored)
    slack = slack or (2e-5 if stored.dtype == np.float32 else 2e-11)
    size = np.abs(np.append(c, spectrum)).max()
    assert n == (asked.get("size") or spectrum.size)
    _assert_entries(stored, structure, asked)
    share, within = asked.get("vector_tol", 0), _radii(spectrum, structure, asked)

    rows = c.T if structure == "column_stochastic" else c
    if structure == "substochastic":
        assert rows.sum(1).max() <= 1 + slack
    elif structure not in ("general", "symmetric", "metzler"):
        total, unit = (0, size) if structure in UNSIGNED else (1, 1)
        assert np.abs(rows.sum(1) - total).max() <= slack * unit
        assert "doubly" not in structure or np.abs(rows.sum(0) - 1).max() <= slack
        if (pi := asked.get("stationary")) is not None:
            pi = np.asarray(pi, float) / np.max(pi)
            assert (np.abs(pi @ rows - total * pi) <= share * total * pi + slack * unit).all()
    if "symmetric" in structure or structure == "laplacian":
        assert np.array_equal(c, c.T)
    if "reversible" in structure:
        rough = share and structure == "reversible"
        _assert_balance(c, None if rough else asked.get("stationary"), 100 * slack * size)
    for name, acting in (("right_eigenvectors", c), ("left_eigenvectors", c.T)):
        if asked.get(name) is not None:
            x = np.asarray(asked[name]).reshape(n, -1)
            for vector, value, radius in zip(x.T, spectrum, within, strict=False):
                noise = 3 * slack * size * np.linalg.norm(vector)
                # The eigenvalue is the one given, or any of the matrix's own in its range.
                own = np.linalg.eigvals(c) if radius else np.zeros(0)
                tried = np.append(value, own[np.abs(own - value) <= radius + slack * size])
                images = np.outer(tried, vector)
                assert (
                    (np.abs(acting @ vector - images) <= share * np.abs(images) + noise)
                    .all(1)
                    .any()
                )
    given = asked.get("constraints") or []
    for each in given if isinstance(given, list | tuple) else [given]:
        a = sparse.csr_array(each.A)
        value, room = a @ c.ravel(), slack * size * (abs(a) @ np.ones(n * n))
        assert (each.lb - room <= value).all() and (value <= each.ub + room).all()
    assert not asked.get("irreducible") or is_irreducible(c, 1e-15)


def _radii(spectrum, structure, asked):
    """`within` for each value. A chain's 1 and a generator's 0 are exact."""
    radii = np.zeros(len(spectrum)) + asked.get("within", 0)
    if structure not in ("general", "symmetric", "substochastic", "metzler"):
        radii[np.flatnonzero(spectrum == (structure not in UNSIGNED))[:1]] = 0
    return radii


def _assert_entries(stored, structure, asked):
    c, n = stored.astype(float), len(stored)
    signed = ~np.eye(n, dtype=bool) | (structure not in UNSIGNED)
    assert ((-c if structure == "laplacian" else c)[signed] >= 0).all()
    fixed = np.zeros((n, n), bool)
    if asked.get("fixed_mask") is not None:
        fixed = np.asarray(asked["fixed_mask"], bool)
        values = np.broadcast_to(asked.get("fixed_values", 0.0), (n, n)).astype(stored.dtype)
        assert np.array_equal(stored[fixed], values[fixed])
    if (pattern := asked.get("pattern")) is not None:
        if hasattr(pattern, "nodes"):
            pattern = [[pattern.has_edge(u, v) for v in pattern] for u in pattern]
        absent = np.asarray(pattern.toarray() if sparse.issparse(pattern) else pattern) == 0
        absent &= signed | (structure == "metzler")
        assert not c[absent].any()
        fixed = fixed | absent
    for name, sign in (("lower", 1), ("upper", -1)):
        if (bound := asked.get(name)) is not None:
            applies = (signed & ~fixed) | (np.ndim(bound) > 0)
            assert (sign * (c - np.asarray(bound, float)) >= 0)[applies].all(), name


def _assert_balance(c, pi, slack):
    """πᵢCᵢⱼ = πⱼCⱼᵢ, for the π given or else the one that a tree of strong transitions implies."""
    if pi is None:
        both = np.minimum(c, c.T) * ~np.eye(len(c), dtype=bool)
        tree, pi = sparse.csgraph.minimum_spanning_tree(sparse.csr_array(-both)), np.zeros(len(c))
        while not pi.all():
            order, parent = breadth_first_order(tree, pi.argmin(), directed=False)
            pi[order[0]] = 1
            for j in order[1:]:
                pi[j] = pi[parent[j]] * c[parent[j], j] / c[j, parent[j]]
    pi = np.asarray(pi, float)
    flow = pi[:, None] * c
    assert (np.abs(flow - flow.T) <= slack * np.maximum.outer(pi, pi)).all()


def spectrum_error(matrix, spectrum, structure="general", found=None, **asked):
    """How far eigenvalues are from the given ones, and the others past their bound, over ρ."""
    c, spectrum = np.asarray(matrix, float), np.asarray(spectrum, complex)
    found = np.linalg.eigvals(c) if found is None else found
    if _has_ranges(asked):
        return _range_error(found, spectrum, structure, asked)
    cost = np.abs(spectrum[:, None] - found[None, :])
    cost /= (unit := cost.max() or 1)
    rows, partners = linear_sum_assignment(cost**2)
    others, bound = np.delete(found, partners), asked.get("free_radius")
    if structure in UNSIGNED:
        sign = 1 if structure == "laplacian" else -1
        bound = (sign * spectrum.real).max() if bound is None else bound
        past = (bound if structure == "metzler" else abs(bound)) - sign * others.real
    else:
        past = np.abs(others) - (np.abs(spectrum).min() if bound is None else bound)
    radius = np.abs(np.append(spectrum, others)).max() or np.abs(c).max() or 1
    return past.max(initial=unit * cost[rows, partners].max()) / radius


def _has_ranges(asked):
    return np.any(asked.get("within", 0)) or asked.get("free_region") is not None


def _range_error(found, spectrum, structure, asked):
    """The same with `within` or `free_region`, by one assignment of all n eigenvalues."""
    if not spectrum.size and structure not in ("general", "symmetric", "substochastic", "metzler"):
        spectrum = np.array([structure not in UNSIGNED], complex)
    radii, bound = _radii(spectrum, structure, asked), asked.get("free_radius")
    x, y, modulus = found.real, np.abs(found.imag), np.abs(found)
    if (r := asked.get("free_region")) is not None:
        sides = r.min_modulus - modulus, modulus - r.max_modulus, r.min_real - x, x - r.max_real
        past = np.max([*sides, y - r.max_imag], 0)
    elif structure in UNSIGNED:
        sign = 1 if structure == "laplacian" else -1
        bound = (sign * spectrum.real - radii).max() if bound is None else bound
        past = (bound if structure == "metzler" else abs(bound)) - sign * x
    else:
        past = modulus - ((np.abs(spectrum) + radii).min() if bound is None else bound)
    # A real value stays real, and the conjugate of a pair's value is there too.
    rows = np.abs(spectrum[:, None] - found) - radii[:, None]
    twin = (np.abs(found[:, None] - found.conj()) + np.diag(np.full(x.size, np.inf))).min(1)
    rows = np.maximum(rows, np.where(np.abs(spectrum.imag)[:, None] > 1e-14, twin / 2, y))
    cost = np.maximum(np.vstack([rows, np.tile(past, (x.size - spectrum.size, 1))]), 0)
    cost /= np.abs(np.append(spectrum, found)).max() or 1
    return cost[linear_sum_assignment(cost)].max()


def assert_certificate(solution, spectrum, structure="general", **asked):
    """Q is orthogonal, T is quasi-triangular with the spectrum, and `residual` is true."""
    eps, spectrum = np.finfo(solution.matrix.dtype).eps, np.asarray(spectrum, complex)
    c, q, t = (np.asarray(x, float) for x in (solution.matrix, solution.q, solution.t))
    assert np.abs(q.T @ q - np.eye(len(c))).max() <= 300 * eps
    blocks = np.diagonal(t, -1) != 0
    assert not np.tril(t, -2).any() and not (blocks[1:] & blocks[:-1]).any()
    carried = np.diagonal(t).astype(complex)
    for i in np.flatnonzero(blocks):
        carried[i : i + 2] = np.linalg.eigvals(t[i : i + 2, i : i + 2])
    if ranged := _has_ranges(asked):
        assert _range_error(carried, spectrum, structure, asked) <= max(100 * eps, 1e-9)
    else:
        assert distance(spectrum, carried) <= max(100 * eps, 1e-9)
    assert distance(carried, solution.eigenvalues) <= 1e-12 + 10 * eps
    scale = np.abs(carried).max() or np.abs(c).max() or 1
    norm = max(np.linalg.norm(np.abs(carried if structure in UNSIGNED else spectrum) / scale), 1)
    rounding = 30 * eps * max(np.linalg.norm(c / scale) / norm, 1)
    residual = np.linalg.norm((c - q @ t @ q.T) / scale) / norm
    if ranged:  # the spectrum's norm depends on which choice within the ranges is meant
        assert residual <= 3 * len(c) ** 0.5 * solution.residual + rounding
    else:
        assert abs(residual - solution.residual) <= rounding


def assert_solves(solution, spectrum, error=1e-9, **problem):
    """Everything that `success` promises, with eigenvalues within `error`·ρ."""
    assert solution.success, solution.message
    assert solution.status == niep_jax.Status.SUCCESS
    assert solution.residual <= solution.tol
    slack = 2 * float(solution.tol) + 10 * np.finfo(solution.matrix.dtype).eps
    assert_constraints(solution.matrix, spectrum, slack=slack, **problem)
    assert_certificate(solution, spectrum, **problem)
    measured = spectrum_error(solution.matrix, spectrum, **problem)
    assert measured <= error
    assert measured <= 100 * max(solution.eigenvalue_error, 1e-14), "the estimate understates"


def solved(spectrum, error=1e-9, **options):
    """Calls `solve`, and holds the result to `assert_solves`."""
    solution = niep_jax.solve(spectrum, **options)
    problem = {name: x for name, x in options.items() if name not in SOLVER_OPTIONS}
    assert_solves(solution, spectrum, error, **problem)
    return solution
