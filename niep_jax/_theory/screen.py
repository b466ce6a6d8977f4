"""The cheap necessary conditions, under `jax.jit` and `jax.vmap`."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from niep_jax._problem.arrays import Real
from niep_jax._problem.problem import Problem
from niep_jax._result.reasons import FIGURES, Refutation
from niep_jax._theory.necessary import TRACED, violations
from niep_jax._theory.scaled import rescale


def refutation(problem: Problem, tol: Real) -> Refutation:
    """The first condition that proves the problem impossible, or else zeros. It suggests no tol."""
    problem, tol = jax.lax.stop_gradient(jax.tree.map(jnp.asarray, (problem.relaxed(), tol)))
    s, dtype = rescale(problem, tol), problem.re.dtype
    header = [jnp.asarray(x, dtype) for x in s.header()]
    code, cited = jnp.zeros((), np.int32), [jnp.zeros((), dtype)] * (FIGURES - len(header))
    for reason, own, found in reversed(list(violations(s, TRACED))):
        code = lax.select(found, np.int32(reason), code)
        for k, figure in enumerate(own):
            cited[k] = lax.select(found, jnp.asarray(figure, dtype), cited[k])
    # Unlike a stack of the scalars, this choice among them fuses with all that leads to it.
    figures = lax.select_n(
        lax.iota(np.int32, FIGURES), *(jnp.full(FIGURES, x) for x in header + cited)
    )
    return Refutation(code, jnp.where(code > 0, figures, 0))
