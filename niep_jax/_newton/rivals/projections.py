"""One step of Orsi's alternating projections: Algorithm 5.1 of Zhao, Bai and Jin.

The method moves a nonnegative C and a complex Y with the spectrum, and has no point (S, Q, V).
One is made from C's ordered real Schur form whenever ‖C − Y‖ has fallen enough to be worth it, so
the shared loop only ever sees a true certificate. Schur forms are computed on the host.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg

from niep_jax._newton.loop import Iterate, Proceed, Step, Stepper, evaluate
from niep_jax._newton.manifold.certificate import standard_blocks
from niep_jax._newton.manifold.point import Manifold, normal_point
from niep_jax._problem.arrays import Matrix, Scalar
from niep_jax._problem.control import when
from niep_jax._problem.linear import Kind
from niep_jax._problem.matching import assign

CERTIFY_AT = 0.7
"""A certificate costs about three steps, so a new one waits until ‖C − Y‖ has fallen to this part.
That is a larger fall than the shared loop's test for progress asks for."""

RESPECTED = Kind.SYMMETRY | Kind.PRESCRIBED | Kind.LOWER | Kind.UPPER | Kind.IRREDUCIBLE
"""The kinds of constraint onto which one can project entry by entry."""


class ProjectionMemory(NamedTuple):
    s: Matrix
    """C is S⊙S, or φ(S) under further bounds."""
    certified: Scalar
    """‖C − Y‖_F at the last certificate."""


class Schur(NamedTuple):
    """A real Schur form, with the least-squares assignment of the spectrum to its eigenvalues."""

    q: np.ndarray
    t: np.ndarray
    eigenvalues: np.ndarray
    assigned: np.ndarray
    """For each diagonal position, an index into the spectrum."""


def decompose(c: np.ndarray, spectrum: np.ndarray, symmetric: bool) -> Schur:
    if symmetric:
        values, q = np.linalg.eigh(c)
        t = np.diag(values)
    else:
        t, q = scipy.linalg.schur(c, check_finite=False)
    height = np.append(np.sqrt(np.abs(np.diagonal(t, 1) * np.diagonal(t, -1))), 0)
    eigenvalues = np.diagonal(t) + 1j * (height - np.roll(height, 1))
    assigned = assign(np.abs(eigenvalues[:, None] - spectrum[None, :]) ** 2)
    return Schur(q, t, eigenvalues, assigned)


def with_spectrum(c: np.ndarray, spectrum: np.ndarray, schur: Schur) -> tuple[np.ndarray, ...]:
    """Re Y and Im Y, where Y is C's complex Schur form U T Uᴴ with the spectrum on T's diagonal.

    U comes from the real form, which is cheaper: [[a, p], [r, a]] has the eigenvector (p, i·Im λ).
    Only T's diagonal changes, so Y = C + U·diag(change)·Uᴴ.
    """
    q, t, eigenvalues, assigned = schur
    first = np.flatnonzero(eigenvalues.imag > 0)
    angle = np.arctan2(eigenvalues.imag[first], t[first, first + 1])
    cos, sin = np.cos(angle), 1j * np.sin(angle)
    u = q.astype(complex)
    u[:, first] = q[:, first] * cos + q[:, first + 1] * sin
    u[:, first + 1] = q[:, first] * sin + q[:, first + 1] * cos
    y = c + (u * (spectrum[assigned] - eigenvalues)) @ u.conj().T
    return y.real, y.imag


def in_order(c: np.ndarray, spectrum: np.ndarray, schur: Schur) -> tuple[np.ndarray, ...]:
    """Q and T of C's real Schur form, with the blocks in the order of the spectrum."""
    q, t, eigenvalues, assigned = schur
    n = len(c)
    partner = np.arange(n) + np.sign(eigenvalues.imag).astype(int)
    rank = assigned + assigned[partner]
    for place in range(n):
        source = place + int(rank[place:].argmin())
        if source > place:
            width = 2 if source + 1 < n and t[source + 1, source] else 1
            t, q, _ = scipy.linalg.lapack.dtrexc(t, q, source + 1, place + 1)
            rank[place : source + width] = np.roll(rank[place : source + width], width)
    # A repeated real value may appear as a pair. The entry below the diagonal is then dropped, so
    # it had better be the smaller one.
    order = np.arange(n)
    upended = np.flatnonzero(np.abs(np.diagonal(t, -1)) > np.abs(np.diagonal(t, 1)))
    order[upended], order[upended + 1] = upended + 1, upended
    return q[:, order], t[np.ix_(order, order)]


def _on_host(
    job: Callable[[np.ndarray, np.ndarray, Schur], tuple[np.ndarray, ...]],
    manifold: Manifold,
    c: Matrix,
) -> tuple[Matrix, Matrix]:
    """Runs `job`, which gives two matrices, on a traced C in float64."""
    symmetric, dtype = manifold.problem.constraints.symmetric, c.dtype

    def run(*arrays: np.ndarray) -> tuple[np.ndarray, ...]:
        c, re, im = (np.asarray(array, float) for array in arrays)
        if not np.isfinite(c.sum() + re.sum() + im.sum()):
            return (np.full(c.shape, np.nan, dtype),) * 2
        spectrum = re + 1j * im
        return tuple(x.astype(dtype) for x in job(c, spectrum, decompose(c, spectrum, symmetric)))

    like = jax.ShapeDtypeStruct(c.shape, dtype)
    re, im = manifold.spectrum.re, manifold.spectrum.im
    return jax.pure_callback(run, (like, like), c, re, im, vmap_method="sequential")


def _certify(manifold: Manifold, s: Matrix, last: Iterate) -> Iterate:
    c = manifold.boxes[0].value(s)
    q, t, d = standard_blocks(*_on_host(in_order, manifold, c), manifold.spectrum)
    v = jnp.where(manifold.above_blocks, t, 0)
    return evaluate(manifold, normal_point(manifold.spectrum, q)._replace(s=(s,), v=v, d=d))


def _require_support(manifold: Manifold) -> None:
    problem = manifold.problem
    if not problem.constraints.within(RESPECTED):
        lack = "serves the structures 'general' and 'symmetric', with conditions on single entries"
    elif problem.n_free:
        lack = f"needs the whole spectrum, and size leaves {problem.n_free} eigenvalues free"
    elif problem.moves:
        lack = "needs exact eigenvalues, and within gives them ranges"
    elif manifold.algebra.devices > 1:
        lack = "computes Schur forms on the host, so it cannot use a mesh"
    else:
        return
    raise ValueError(f"Method 'alternating_projections' {lack}. Use method='newton'.")


def stepper(manifold: Manifold) -> Stepper:
    _require_support(manifold)
    problem = manifold.problem

    def remember(first: Iterate) -> ProjectionMemory:
        return ProjectionMemory(first.point.s[0], jnp.full_like(first.norm, jnp.inf))

    def step(now: Iterate, memory: ProjectionMemory, proceed: Proceed) -> Step:
        none, box = jnp.zeros((), jnp.int32), manifold.boxes[0]
        y, y_imag = _on_host(with_spectrum, manifold, box.value(memory.s))
        if problem.constraints.symmetric:
            y = (y + y.T) / 2
        s = box.fit(y, jnp.zeros((), y.dtype))
        distance = jnp.sqrt(((box.value(s) - y) ** 2 + y_imag**2).sum())
        due = distance < jnp.maximum(CERTIFY_AT * memory.certified, problem.tol * problem.norm)
        after = when(due & proceed(none), functools.partial(_certify, manifold, s), now)
        memory = ProjectionMemory(s, jnp.where(due, distance, memory.certified))
        return Step(after, memory, none, due.astype(jnp.int32), ~jnp.isfinite(distance))

    return Stepper(remember, step)
