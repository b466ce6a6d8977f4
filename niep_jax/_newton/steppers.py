"""Finds the code of a method from its settings."""

from niep_jax._newton import step as newton
from niep_jax._newton.loop import Stepper
from niep_jax._newton.manifold.point import Manifold
from niep_jax._newton.plans import Plan
from niep_jax._newton.rivals import nonlinear_cg
from niep_jax._newton.settings import GPRP, LBFGS, RFR, AlternatingProjections, Method, Newton


def stepper_for(manifold: Manifold, method: Method, plan: Plan) -> Stepper:
    """Raises `ValueError` if the method cannot serve the problem."""
    if isinstance(method, GPRP | RFR):
        return nonlinear_cg.stepper(manifold, method)
    if isinstance(method, AlternatingProjections):
        from niep_jax._newton.rivals import projections  # other methods should not wait for SciPy

        return projections.stepper(manifold)
    if isinstance(method, LBFGS):
        from niep_jax._newton.rivals import lbfgs  # other methods should not wait for optax to load

        return lbfgs.stepper(manifold, method)
    assert isinstance(method, Newton)
    return newton.stepper(manifold, method, plan)
