"""Constrained Hamiltonian Monte Carlo on a `LevelSet`, for many chains at once.

A step is one of RATTLE, whose projection must lead back when it is reversed (Lelièvre, Rousset and
Stoltz). It is taken if the chain's reserve of energy covers its error, and otherwise the momentum
turns round. The momentum is renewed only in part before each step (Horowitz), and the reserve only
between sweeps, so a run of steps acts like one long trajectory. Unlike a trajectory it is never
thrown away whole, and no chain idles under `vmap` while the others finish theirs.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from niep_jax._local.sampling.manifold import Chart, LevelSet
from niep_jax._problem.arrays import Dense, matmul, select

NEWTON_STEPS, NEWTON_TOL = 6, 1e-4
"""A projection must end with a correction this small, which leaves an error of about its square."""

FRICTION = 0.3
"""The rate at which the momentum is renewed. Coordinates vary by about 1, at speeds of about 1."""


class Site(NamedTuple):
    """A point of the manifold."""

    z: jax.Array
    potential: jax.Array
    """Minus the logarithm of the density."""
    gradient: jax.Array
    jacobian: jax.Array
    dual: jax.Array
    """(JJᵀ)⁻¹."""

    def tangent(self, v: jax.Array) -> jax.Array:
        return v - matmul(matmul(self.dual, matmul(self.jacobian, v)), self.jacobian)


class Randomness(NamedTuple):
    """What one chain uses in a sweep. The host draws it, which saves compiling a generator."""

    sizes: Dense
    """(steps,)."""
    noise: Dense
    """(steps, variables), standard normal."""
    reserve: Dense
    """Standard exponential."""


def _site(manifold: LevelSet, z: jax.Array) -> Site:
    def potential(z: jax.Array) -> tuple[jax.Array, tuple[Dense, jax.Array]]:
        jacobian = manifold.linearise(z)[1]
        held = lax.stop_gradient(jacobian)
        factor = jnp.linalg.cholesky(matmul(held, held.T))
        dual = jax.scipy.linalg.cho_solve((factor, True), jnp.eye(len(factor)))
        # This vanishes, and has the derivative of log √det(JJᵀ), which is ⟨(JJᵀ)⁻¹J, dJ⟩.
        change = (matmul(dual, held) * (jacobian - held)).sum()
        value = jnp.log(factor.diagonal()).sum() + change - manifold.log_volume(z)
        return jnp.asarray(value), (held, dual)

    (value, (jacobian, dual)), gradient = jax.value_and_grad(potential, has_aux=True)(z)
    return Site(z, value, gradient, jacobian, dual)


def _project(
    manifold: LevelSet, z: jax.Array, normals: jax.Array, wanted: Dense
) -> tuple[jax.Array, jax.Array]:
    """Newton's method along the normals, and whether it converged. It stops once a step grows."""

    def unfinished(state: tuple[jax.Array, ...]) -> Dense:
        _, size, before, count = state
        return wanted & (size > NEWTON_TOL) & (size <= before) & (count < NEWTON_STEPS)

    def newton(state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        z, size, _, count = state
        residual, jacobian = manifold.linearise(z)
        step = matmul(jnp.linalg.solve(matmul(jacobian, normals.T), residual), normals)
        return z - step, jnp.abs(step).max(), size, count + 1

    z, size, _, _ = lax.while_loop(unfinished, newton, (z, *jnp.array([jnp.inf, jnp.inf, 0])))
    return z, size <= NEWTON_TOL


def _rattle(
    manifold: LevelSet, site: Site, p: jax.Array, h: Dense
) -> tuple[Site, jax.Array, jax.Array]:
    """The next site and momentum, and whether the step is valid."""
    aim = site.z + h * site.tangent(p - h / 2 * site.gradient)
    z, valid = _project(manifold, aim, site.jacobian, jnp.array(True))
    new = _site(manifold, jnp.where(valid, z, site.z))
    valid &= manifold.admits(new.z)
    p = new.tangent((new.z - site.z) / h)
    back, valid = _project(manifold, new.z - h * p, new.jacobian, valid)
    valid &= jnp.abs(back - site.z).max() <= NEWTON_TOL
    return new, new.tangent(p - h / 2 * new.gradient), valid


def sweep(
    chart: Chart, site: Site, p: jax.Array, randomness: Randomness
) -> tuple[Site, jax.Array, jax.Array]:
    """The chains' sites and momenta after some steps, and the share of steps that each took."""
    manifold = LevelSet(chart)

    def step(
        state: tuple[Site, jax.Array, Dense], drawn: tuple[Dense, Dense]
    ) -> tuple[tuple[Site, jax.Array, Dense], jax.Array]:
        (site, p, reserve), (h, noise) = state, drawn
        kept = jnp.exp(-FRICTION * h)
        p = site.tangent(kept * p + jnp.sqrt(1 - kept**2) * noise * manifold.moving)
        new, onwards, valid = _rattle(manifold, site, p, h)
        left = reserve + site.potential - new.potential + (p * p - onwards * onwards).sum() / 2
        taken = valid & (left > 0)
        return select(taken, (new, onwards, left), (site, -p, reserve)), taken

    def chain(site: Site, p: jax.Array, drawn: Randomness) -> tuple[Site, jax.Array, jax.Array]:
        (site, p, _), taken = lax.scan(step, (site, p, drawn.reserve), (drawn.sizes, drawn.noise))
        return site, p, taken.mean()

    return jax.vmap(chain)(site, p, randomness)
