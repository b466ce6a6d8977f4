"""Derivatives of `solve`, judged by LAPACK and finite differences.

Most tests give the rule a ready-made certificate, so that the solver need not be compiled.
"""

import dataclasses
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from scipy.optimize import LinearConstraint

import niep_jax
from niep_jax._problem.matching import match_eigenvalues
from niep_jax._problem.parse import parse
from niep_jax._problem.structure import STRUCTURES
from niep_jax._result.solution import Solution
from niep_jax._schedule.derivative.conditions import change_of
from niep_jax._schedule.derivative.tangent import matrix_tangent

N = 6
NONE = np.zeros((N, N), bool)
SPECTRUM = np.array([0.5, -1 + 1j, 6, 0.2, -1 - 1j, -0.7])
DIRECTION = np.array([0.3, 0.5 - 0.2j, -0.4, 1, 0.5 + 0.2j, -0.6])


def example(structure, seed=0):
    """A matrix with the structure, and with entries (0, 3) and (3, 0) at the bound."""
    kind = STRUCTURES[structure]
    c = np.random.default_rng(seed).uniform(0.1, 1, (N, N))
    c[0, 3] = c[3, 0] = 0
    c = c + c.T if kind.symmetric or kind.reversible else c
    if kind.unsigned_diagonal:
        c *= np.arange(1, N + 1)[:, None] ** kind.reversible
        return (c - np.diag(c.sum(1) if kind.row_sum == 0 else np.arange(N))) * (-1) ** kind.negated
    for _ in range(200 * kind.doubly):
        c = c / c.sum(1, keepdims=True)
        c = (c + c.T) / 2 if kind.symmetric else c.T
    c = c / c.sum(1, keepdims=True) if kind.row_sum or kind.row_limit else c
    if kind.row_limit:  # two rows are at their limit
        c[2:] *= 0.9
    return c.T if kind.transposed else c


def stationary_of(c):
    values, vectors = np.linalg.eig(c.T)
    pi = vectors[:, values.real.argmax()].real
    return pi / pi.sum()


class Derivative:
    """That of `solve` with respect to the arguments in `at`, had it returned `c`."""

    def __init__(self, c, structure="general", fixed=None, **at):
        at.setdefault("spectrum", np.linalg.eigvals(c))
        at["spectrum"] = at["spectrum"] + 0j
        if "fixed_mask" in (fixed := fixed or {}):
            at["fixed_values"] = c
        self.at, self.parse = at, lambda at: parse(structure=structure, **at, **fixed)
        self.compiled = jax.jit(self.parse)
        t, q = scipy.linalg.schur(c := self.parse(at).reorient(c))
        t[np.abs(t) < 1e-14] = 0
        fields = dict.fromkeys(field.name for field in dataclasses.fields(Solution))
        fields |= {"matrix": c, "q": q, "t": t, "residual": np.float64(1e-15), "success": np.True_}
        self.solution = Solution(**fields)

    def tangent(self, moves):
        problem, tangent = jax.jvp(self.compiled, (self.at,), (moves,))
        # JAX would hand the rule no tangent for the caller's own linear conditions, or for a mask.
        constant = ("weights", "rows", "columns", "origin", "scales", "fixed")
        constant += () if "vector_tol" in self.at else ("low", "high")
        change = {k: x for k, x in change_of(tangent).items() if not k.endswith(constant)}
        d, structure = matrix_tangent(problem, self.solution, change), problem.structure
        return (d.T if structure.transposed else d) * (-1) ** structure.negated

    def forward(self, **moves):
        moves = {k: moves.get(k, 0) + 0 * np.nan_to_num(x) for k, x in self.at.items()}
        return np.asarray(self.tangent(moves))

    def backward(self, cotangent):
        return jax.tree.map(np.asarray, jax.vjp(self.tangent, self.at)[1](cotangent)[0])


def smooth_direction(spectrum, structure):
    """Self-conjugate, and zero at a root that the structure fixes."""
    root = STRUCTURES[structure].row_sum
    return np.cos(3 * spectrum) * (1 if root is None else spectrum - root) / np.abs(spectrum).max()


def assert_second_order(c, dc, spectrum, direction):
    errors = [
        match_eigenvalues(spectrum + h * direction, np.linalg.eigvals(c + h * dc))[1]
        for h in (1e-4, 1e-5)
    ]
    assert errors[1] <= errors[0] / 80 + 1e-14 * np.abs(spectrum).max()  # LAPACK rounds too
    assert errors[1] < 1e-7


def assert_still_solves(c, dc, structure, at, moves, h=1e-6, **fixed):
    moved = {name: x + h * moves.get(name, 0) for name, x in at.items()}
    report = niep_jax.verify(c + h * dc, structure=structure, tol=1e-9, **moved, **fixed)
    assert report.ok, report.reason


@pytest.mark.parametrize(
    ("structure", "with_pi"),
    [(name, False) for name in STRUCTURES] + [("generator", True), ("reversible", True)],
)
def test_tangent_follows_the_changed_problem(structure, with_pi):
    rng, c, mask = np.random.default_rng(1), example(structure), NONE.copy()
    mask[1, 2] = mask[2, 1] = True
    values = np.where(mask, 0.3 if STRUCTURES[structure].symmetric else rng.random((N, N)), 0)
    at = {"spectrum": rng.permutation(np.linalg.eigvals(c) + 0j)}
    moves = {"spectrum": smooth_direction(at["spectrum"], structure)}
    if with_pi:
        at["stationary"] = stationary_of(c)
        moves["stationary"] = 0.1 * (rng.dirichlet(np.ones(N)) - at["stationary"])
        if structure == "reversible":  # balance then ties one entry to the other
            mask[2, 1], values[2, 1] = False, 0
    dc = Derivative(c, structure, {"fixed_mask": mask}, **at).forward(fixed_values=values, **moves)
    assert_second_order(c, dc, at["spectrum"], moves["spectrum"])
    assert np.array_equal(dc[mask], values[mask])
    assert_still_solves(c, dc, structure, at, moves)
    assert dc[0, 3] == dc[3, 0] == 0


@pytest.mark.parametrize("structure", ["general", "column_stochastic", "reversible"])
def test_reverse_mode_is_the_transpose_and_the_trace_has_gradient_one(structure):
    rng, c, mask = np.random.default_rng(2), example(structure), NONE.copy()
    mask[1, 2] = True
    derivative, cotangent = Derivative(c, structure, {"fixed_mask": mask}), rng.normal(size=(N, N))
    moves = {"spectrum": rng.normal(size=(N, 2)) @ [1, 1j], "fixed_values": rng.normal(size=(N, N))}
    assert_transposed(derivative, cotangent, moves)
    of_trace = derivative.backward(np.eye(N))
    np.testing.assert_allclose(of_trace["spectrum"], 1, atol=1e-9)
    np.testing.assert_allclose(of_trace["fixed_values"], 0, atol=1e-9)


def assert_transposed(derivative, cotangent, moves):
    gradient = derivative.backward(cotangent)
    found = sum((gradient[name] * move).real.sum() for name, move in moves.items())
    assert found == pytest.approx(np.vdot(cotangent, derivative.forward(**moves)), rel=1e-8)


def test_tangent_has_the_least_norm_and_a_change_that_breaks_conjugacy_is_projected():
    c = example("general")
    spectrum, x = np.linalg.eig(c)
    derivative = Derivative(c, spectrum=spectrum)
    rough = np.arange(N) * (1 + 2j)
    even = (rough + rough[np.abs(spectrum[:, None] - spectrum.conj()).argmin(1)].conj()) / 2
    rows = (np.linalg.inv(x)[:, :, None] * x.T[:, None, :] * (c > 0)).reshape(N, -1)
    least = np.linalg.lstsq(rows, even)[0].real.reshape(N, N)
    for direction in (even, rough):
        np.testing.assert_allclose(derivative.forward(spectrum=direction), least, atol=1e-10)


def test_entries_on_a_bound_follow_it_and_sums_on_theirs_stay():
    rng, c = np.random.default_rng(3), example("general").clip(0.2, 0.9)
    weights = rng.normal(size=(2, N * N))
    total = weights @ c.ravel()
    rows = LinearConstraint(weights, -np.inf, total + np.array([0, 0.1]))
    derivative = Derivative(c, fixed={"constraints": rows}, lower=0.2, upper=np.full((N, N), 0.9))
    spectrum = derivative.at["spectrum"]
    moves = {"spectrum": smooth_direction(spectrum, "general"), "lower": 1.0, "upper": -c}
    dc = derivative.forward(**moves)
    assert_second_order(c, dc, spectrum, moves["spectrum"])
    assert set(dc[c == 0.2]) == {1} and set(dc[c == 0.9]) == {-0.9}
    assert abs(weights[0] @ dc.ravel()) < 1e-12 < 1e-3 < abs(weights[1] @ dc.ravel())
    assert_transposed(derivative, rng.normal(size=(N, N)), moves)


@pytest.mark.parametrize(
    ("structure", "name"), [("general", "left_eigenvectors"), ("stochastic", "right_eigenvectors")]
)
def test_known_eigenvectors_move_as_asked(structure, name):
    rng, c = np.random.default_rng(4), example(structure)
    side = np.transpose if "left" in name else np.asarray
    spectrum, x = np.linalg.eig(side(c))
    pair = np.flatnonzero(spectrum.imag)[:2]
    first = [*pair, np.where(spectrum.imag == 0, spectrum.real, np.inf).argmin()]
    order = np.r_[first, np.setdiff1d(range(N), first)]
    spectrum, x = spectrum[order], x[:, first] * [1, 2, 1j]
    derivative = Derivative(c, structure, spectrum=spectrum, **{name: x})
    dx = rng.normal(size=(N, N)) @ x
    moves = {"spectrum": (direction := smooth_direction(spectrum, structure)), name: dx}
    dc = derivative.forward(**moves)
    assert_second_order(c, dc, spectrum, direction)
    expected = dx * spectrum[:3] + x * direction[:3]
    np.testing.assert_allclose(side(dc) @ x + side(c) @ dx, expected, atol=1e-9)
    assert_transposed(derivative, rng.normal(size=(N, N)), moves)


@pytest.mark.parametrize("pairs", [False, True])
def test_repeated_eigenvalues_with_enough_eigenvectors_can_split(pairs):
    blocks = scipy.linalg.block_diag(
        6, np.kron(np.eye(2), [[0.5, 0.4 * pairs], [-0.4 * pairs, 0.5]]), 0.2
    )
    spectrum = np.array([6, *[0.5 + 0.4j * pairs, 0.5 - 0.4j * pairs] * 2, 0.2])
    x = np.linalg.qr(np.c_[np.ones(N), np.random.default_rng(0).normal(size=(N, N - 1))])[0]
    x = x @ (np.eye(N) + 0.2 * np.tri(N, k=-1).T)
    c = x @ blocks @ np.linalg.inv(x)
    assert c.min() > 0
    derivative = Derivative(c, spectrum=spectrum)
    for direction in (np.array([0, 1, 1, 3, 3, 2]) / N, np.ones(N)):
        assert_second_order(c, derivative.forward(spectrum=direction), spectrum, direction)
    np.testing.assert_allclose(derivative.backward(np.eye(N))["spectrum"].real, 1)
    assert np.isnan(derivative.forward(spectrum=np.array([0, 1j, -1j, 0, 0, 0]))).all() != pairs


@pytest.mark.parametrize("gap", [0, 1e-9])
def test_a_jordan_block_of_order_three_gives_nan(gap):
    derivative = Derivative(np.triu(np.ones((N, N)), 1) + np.diag([5, 4, 3, 1 - gap, 1 + gap, 1]))
    assert np.isnan(derivative.forward(spectrum=np.ones(N))).all()
    assert np.isnan(derivative.backward(np.eye(N))["spectrum"]).all()


def meeting(block, dtype, onwards=0):
    """A positive matrix with this traceless block about 0.05, its spectrum and its derivative."""
    rng = np.random.default_rng(5)
    q = np.linalg.qr(np.c_[np.ones(N), rng.normal(size=(N, N - 1))])[0]
    t = np.diag([1, 0.12, 0.05, 0.05, -0.04, -0.1]) + 0.02 * np.triu(rng.normal(size=(N, N)), 2)
    t[2:4, 2:4] += block
    t[3, 4] = onwards
    half = np.emath.sqrt(block[0][0] ** 2 + block[0][1] * block[1][0])
    spectrum = np.array([1, 0.12, 0.05 + half, 0.05 - half, -0.04, -0.1], complex)
    derivative = Derivative(
        (c := q @ t @ q.T).astype(dtype), spectrum=spectrum.astype(np.result_type(dtype, 1j))
    )
    fields = {"q": q.astype(dtype), "t": t.astype(dtype), "residual": np.finfo(dtype).eps}
    derivative.solution = dataclasses.replace(derivative.solution, **fields)
    assert c.min() > 0
    return c, spectrum, derivative


MEETINGS = [
    *([[0, p], [-(b**2) / p, 0]] for b in (1e-3, 1e-5, 1e-7) for p in (b, 0.05)),
    *([[g, 0.05], [0, -g]] for g in (1e-3, 1e-5, 1e-9, 0)),
    [[0, 0], [0, 0]],
]


@pytest.mark.parametrize("block", MEETINGS)
def test_two_eigenvalues_that_meet_have_a_gradient_in_float32(block, float32):
    c, spectrum, derivative = meeting(block, np.float32)
    for k in (1, 2, 3):  # tr Cᵏ = Σ λᵏ
        cotangent = np.float32(k * np.linalg.matrix_power(c, k - 1).T)
        gradient = derivative.backward(cotangent)["spectrum"]
        np.testing.assert_allclose(gradient, k * spectrum ** (k - 1), atol=2e-5)


@pytest.mark.parametrize("block", MEETINGS)
def test_two_eigenvalues_that_meet_have_the_right_characteristic_polynomial(block):
    c, spectrum, derivative = meeting(block, np.float64)
    turn = 1j if spectrum.imag.any() else 1
    direction, h = np.array([0.2, -0.1, 0.3 + turn, 0.3 - turn, 0.5, 0.4], complex), 1e-6
    dc = derivative.forward(spectrum=direction)
    found = np.poly(c + h * dc) - np.poly(c - h * dc)
    wanted = np.poly(spectrum + h * direction) - np.poly(spectrum - h * direction)
    np.testing.assert_allclose(found / h, wanted / h, atol=1e-8)


@pytest.mark.parametrize("onwards", [0, 0.1])  # how strongly one copy is coupled to the next value
def test_a_double_real_eigenvalue_can_become_a_pair(onwards):
    c, spectrum, derivative = meeting([[0, 0], [0, 0]], np.float64, onwards)
    direction = np.array([0, 0, 0.3 + 1j, 0.3 - 1j, 0.5, 0])
    assert_second_order(c, derivative.forward(spectrum=direction), spectrum, direction)


def test_an_infeasible_direction_gives_nan():
    derivative = Derivative(c := example("general") * (1 - np.eye(N)))
    direction = smooth_direction(spectrum := derivative.at["spectrum"], "general")
    assert np.isnan(derivative.forward(spectrum=direction)).all()
    assert np.isnan(derivative.backward(np.eye(N))["spectrum"]).all()
    traceless = direction - direction.mean()
    assert_second_order(c, derivative.forward(spectrum=traceless), spectrum, traceless)


def test_only_the_inputs_that_cannot_change_alone_get_nan():
    c, mask = example("column_stochastic"), NONE.copy()
    mask[:, 2] = mask[1, 4] = True
    derivative = Derivative(c, "column_stochastic", {"fixed_mask": mask})
    gradient = derivative.backward(c)
    assert np.array_equal(np.isnan(gradient["spectrum"]), np.isclose(derivative.at["spectrum"], 1))
    assert np.array_equal(np.isnan(gradient["fixed_values"]), mask & (np.arange(N) == 2))


@pytest.mark.parametrize(
    ("structure", "slack"), [("stochastic", 0), ("stochastic", 0.01), ("laplacian", 0)]
)
def test_free_eigenvalues_stay_within_their_bound(structure, slack):
    c = example(structure)
    values = np.linalg.eigvals(c)
    if structure == "laplacian":
        given, radius, inwards = np.sort(values)[:2], np.sort(values)[2].real, 2.0
    else:
        given, inwards = np.array([1, values[values.imag == 0].real.min()]), -2.0
        radius = np.abs(np.delete(values, match_eigenvalues(given, values)[0])).max() + slack
    at = {"spectrum": given, "free_radius": radius}
    moves = {"spectrum": np.array([0, 0.5]), "free_radius": inwards}
    dc = Derivative(c, structure, {"size": N}, **at).forward(**moves)
    assert_second_order(c, dc, given, moves["spectrum"])
    assert_still_solves(c, dc, structure, at, moves, size=N)


def test_a_value_on_the_edge_of_its_range_follows_it_and_one_inside_is_free():
    c = example("general")
    values = np.sort_complex(np.linalg.eigvals(c))
    outward = np.where(values.imag == 0, -1, np.exp(2j * np.sign(values.imag)))
    depth = np.where(values == values[-1], 0.3, 1)  # the Perron root has room
    at = {"spectrum": values - 0.01 * depth * outward, "within": np.full(N, 0.01)}
    moves = {"spectrum": smooth_direction(values, "general"), "within": np.full(N, -0.7)}
    derivative = Derivative(c, **at)
    dc = derivative.forward(**moves)
    assert_second_order(c, dc, values[:-1], (moves["spectrum"] - 0.7 * outward)[:-1])
    assert_still_solves(c, dc, "general", at, moves)
    gradient = derivative.backward(c)
    assert gradient["spectrum"][-1] == gradient["within"][-1] == 0
    assert_transposed(derivative, c, moves)


@pytest.mark.parametrize("names", [("max_modulus", "max_imag"), ("max_real", "min_modulus")])
def test_free_eigenvalues_follow_each_bound_of_a_region_also_at_a_corner(names):
    c = 0.7 * np.roll(np.eye(N), 1, 1) + 0.3 * example("stochastic")
    values = np.linalg.eigvals(c)
    free = values[np.abs(values - 1) > 1e-9]
    if "max_imag" in names:  # the lowest pair is given, so that the other is at the corner
        given = np.r_[1, free[free.imag == 0], free[np.argsort(np.abs(free.imag))[1:3]]]
        bounds = np.abs(corner := free[free.imag.argmax()]), corner.imag
    else:
        given, bounds = np.ones(1), (free.real.max(), np.abs(free).min())
    at = {
        "spectrum": given,
        "free_region": niep_jax.Region(**dict(zip(names, bounds, strict=True))),
    }
    inwards = {name: 1.0 if "min" in name else -0.5 - ("imag" in name) for name in names}
    moves = {"spectrum": 0j * given, "free_region": niep_jax.Region(**inwards)}
    dc = np.asarray(Derivative(c, "stochastic", {"size": N}, **at).tangent(moves))
    later = np.linalg.eigvals(c + 1e-6 * dc)
    later = np.delete(later, match_eigenvalues(given, later)[0])
    found = {"max_modulus": abs(later).max(), "max_imag": later.imag.max()}
    found |= {"max_real": later.real.max(), "min_modulus": abs(later).min()}
    for name, bound in zip(names, bounds, strict=True):
        assert (found[name] - bound) / 1e-6 == pytest.approx(inwards[name], abs=1e-4)


def test_a_value_between_two_bounds_that_close_in_has_no_derivative():
    c = example("symmetric")
    least, *given = np.linalg.eigvalsh(c)
    region = niep_jax.Region(min_real=least, max_real=least)
    derivative = Derivative(
        c, "symmetric", {"size": N}, spectrum=np.array(given), free_region=region
    )
    for other in (1.0, -1.0):
        moves = {
            "spectrum": np.zeros(N - 1) + 0j,
            "free_region": niep_jax.Region(min_real=1.0, max_real=other),
        }
        assert np.isnan(derivative.tangent(moves)).all() == (other < 0)


def test_a_component_at_the_end_of_vector_tol_stays_there():
    c = example("general")
    values, vectors = np.linalg.eig(c)
    root, x = values.real.max(), np.abs(vectors[:, values.real.argmax()]) * np.linspace(1, 1.02, N)

    def worst(c, x, root):
        return np.abs(c @ x / (root * x) - 1).max()

    at = {"spectrum": np.array([root]), "right_eigenvectors": x, "vector_tol": worst(c, x, root)}
    moves = {"spectrum": np.array([0.4]), "right_eigenvectors": np.cos(9 * x), "vector_tol": -0.5}
    derivative = Derivative(c, fixed={"size": N}, **at)
    dc, h = derivative.forward(**moves), 1e-6
    later = worst(c + h * dc, x + h * moves["right_eigenvectors"], root + 0.4 * h)
    assert (later - at["vector_tol"]) / h == pytest.approx(-0.5, abs=1e-4)
    assert_transposed(derivative, c, moves)


def test_float32(float32):
    c = example("stochastic")
    spectrum, x = np.linalg.eig(c)
    direction = smooth_direction(spectrum, "stochastic")
    derivative = Derivative(c.astype(np.float32), "stochastic", spectrum=np.complex64(spectrum))
    derivative.solution = dataclasses.replace(derivative.solution, residual=np.float32(1e-7))
    dc = derivative.forward(spectrum=np.complex64(direction))
    assert dc.dtype == np.float32
    np.testing.assert_allclose(np.diag(np.linalg.solve(x, dc @ x)), direction, atol=1e-4)
    gradient = derivative.backward(np.eye(N, dtype=np.float32))
    np.testing.assert_allclose(gradient["spectrum"], 1, atol=1e-3)


def test_forward_mode_through_solve():
    solution, tangent = jax.jvp(niep_jax.solve, (SPECTRUM,), (DIRECTION,))
    assert solution.success
    assert_second_order(solution.matrix, np.asarray(tangent.matrix), SPECTRUM, DIRECTION)
    assert (solution.matrix + 1e-6 * tangent.matrix >= 0).all()
    for field in (tangent.q, tangent.t, tangent.residual):
        assert np.isnan(field).all()


def test_a_failed_solve_gives_nan_outside_jit():
    hopeless = SPECTRUM * np.where(SPECTRUM == 6, -1, 1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", niep_jax.UnsolvedWarning)
        solution, tangent = jax.jvp(niep_jax.solve, (hopeless,), (DIRECTION,))
    assert not solution.success
    assert np.isnan(tangent.matrix).all()


def test_reverse_mode_under_jit_and_vmap_keeps_members_and_fields_apart():
    def loss(spectrum, on_trace, on_q):
        solution = niep_jax.solve(spectrum)
        return on_trace * jnp.trace(solution.matrix) + on_q * (solution.q[0, 1] - solution.q[1, 1])

    good = np.array([0.5, -1, 6, 0.2, 1.3, -0.7])
    spectra = np.array([good, -good, np.nan * good, -good, good])
    weights = np.array([[1.0, 1, 1, 0, 1], [0, 0, 0, 0, 1]])
    gradients = jax.jit(jax.vmap(jax.grad(loss)))(spectra, *weights)
    np.testing.assert_allclose(gradients[0], 1, atol=1e-9)
    assert np.isnan(gradients[np.array([1, 2, 4])]).all()
    assert (gradients[3] == 0).all()


def test_a_pair_near_the_axis_has_a_gradient_and_a_missing_one_can_be_masked(float32):
    def loss(x):
        pair = x[0] + 1j * x[1] * jnp.array([1, -1])
        solution = niep_jax.solve(jnp.concatenate([pair, x[2:]]), method="first_stage")
        return jnp.trace(solution.matrix @ solution.matrix)  # 2a² − 2b² + the other squares

    x = np.float32([[0.05, b, 1, 0.12, -0.04, -0.1] for b in (1e-3, 1e-5, 1e-7, 0, 0, 1e-5)])
    x[4, 3:5], x[5, 2] = 0.05, -1  # a defective value, and a list with no matrix
    gradients, expected = jax.jit(jax.vmap(jax.grad(loss)))(x), x * [4, -4, 2, 2, 2, 2]
    missing = np.isnan(gradients).any(1)
    assert missing[5] and not missing[:4].any()
    total = jnp.where(missing[:, None], 0, gradients).sum(0)
    np.testing.assert_allclose(gradients[~missing], expected[~missing], atol=1e-4)
    np.testing.assert_allclose(total, expected[~missing].sum(0), atol=5e-4)


def test_both_modes_lower_for_accelerators_at_the_highest_precision(float32):
    def total(spectrum, values):
        options = {"structure": "reversible", "fixed_mask": np.eye(N, dtype=bool)}
        return (niep_jax.solve(spectrum, fixed_values=values, **options).matrix ** 2).sum()

    def both(*x):
        return jax.grad(total, (0, 1))(*x), jax.jvp(total, x, x)

    shapes = [jax.ShapeDtypeStruct(shape, np.float32) for shape in ((N,), ())]
    text = jax.export.export(jax.jit(both), platforms=["cuda", "tpu"])(*shapes).mlir_module()
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert products
    assert all("precision = [HIGHEST, HIGHEST]" in line for line in products)
    assert "callback" not in text


def test_the_rule_needs_no_complex_numbers_and_no_factorisation():
    derivative = Derivative(example("reversible"), "reversible")
    problem, change = derivative.parse(derivative.at), {".re": np.ones(N)}
    text = matrix_tangent.lower(problem, derivative.solution, change).as_text()
    assert "complex" not in text and "custom_call" not in text


def test_derivatives_that_do_not_exist_are_refused():
    spectrum = np.array([0.5, -1, 6, 0.2, 1.3, -0.7])
    with pytest.raises(TypeError, match="first derivatives only"):
        jax.eval_shape(jax.hessian(lambda s: (niep_jax.solve(s).matrix ** 2).sum()), spectrum)
    with pytest.raises(TypeError, match="stop_gradient"):
        jax.grad(lambda m: niep_jax.solve(spectrum, init=m).matrix.sum())(np.ones((N, N)))
