"""The cheap necessary conditions, under `jax.jit` and `jax.vmap`."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from niep_jax._problem.problem import Problem
from niep_jax._result.reasons import FIGURES, Refutation
from niep_jax._theory.folds import gather
from niep_jax._theory.necessary import violations
from niep_jax._theory.scaled import rescale


def refutation(problem: Problem, tol: Any) -> Refutation:
    """The first condition that proves the problem impossible, or else zeros. It suggests no tol."""
    problem, tol = jax.lax.stop_gradient(jax.tree.map(jnp.asarray, (problem, tol)))
    s, dtype = rescale(problem, tol), problem.re.dtype
    code, figures = jnp.zeros((), np.int32), jnp.zeros(FIGURES, dtype)
    for reason, own, found in reversed(list(violations(s, traced=True))):
        code = jnp.where(found, np.int32(reason), code)
        figures = jnp.where(found, gather((*s.header(), *own), FIGURES, dtype), figures)
    return Refutation(code, figures)
