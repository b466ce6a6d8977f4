"""The methods, each a small frozen settings object. Imports no JAX."""

import dataclasses
import numbers
from typing import ClassVar


@dataclasses.dataclass(frozen=True, kw_only=True)
class Method:
    """What the shared loop needs to know about any method."""

    name: ClassVar[str]
    max_steps: ClassVar[int]
    """Default budget of one attempt."""
    restarts: ClassVar[int] = 0
    """Default number of further attempts."""

    schur_start: bool = True
    """Start as the paper does, from the Schur form (computed by LAPACK) of a uniform random
    matrix. Otherwise use the Schur-free starts, and the zeros that the spectrum forces."""
    stop_on_feasibility: bool = False
    """Stop once Q T Qᵀ itself is nonnegative, and return it. Otherwise return S⊙S."""
    polishes: bool = False
    """Go on to half of the tolerance, and further while the eigenvalues look sensitive."""
    searches: bool = False
    """Outside `jax.jit`, also run the search in NumPy."""
    patience: int = 500
    """Steps without real progress after which an attempt has stalled."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if field.type is bool and not isinstance(value, bool):
                raise TypeError(f"{field.name} must be True or False, not {value!r}.")
            kind = numbers.Integral if field.type is int else numbers.Real
            if field.type in (int, float) and not isinstance(value, kind):
                raise TypeError(f"{field.name} must be of type {kind.__name__}, not {value!r}.")
            if field.type in (int, float) and not 0 < value < float("inf"):
                raise ValueError(f"{field.name} must be positive and finite, not {value!r}.")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Newton(Method):
    """The default `method`: Riemannian inexact Newton-CG, tuned.

    Pass it to `solve`. Its parameters are named as in Algorithm 2.1 of Zhao, Bai and Jin.

    >>> method = niep_jax.Newton(max_cg=300, float32_cg=False)
    >>> method.name, method.max_steps
    ('newton', 100)
    """

    name = "newton"
    max_steps = 100
    restarts = 11

    schur_start: bool = False
    stop_on_feasibility: bool = True
    polishes: bool = True
    searches: bool = True
    patience: int = 8
    first_stage: bool = True
    """Begin with Q held at a Hartley basis, where the constraints allow that."""
    weighted: bool = True
    """Use the weighted metric, with its preconditioner, damping and extra unknown per pair."""
    float32_cg: bool = True
    """Run CG in float32 on large problems, for as long as that makes progress."""
    qr_retraction: bool = False
    """Retract by QR, and not by matrix products alone."""
    max_cg: int = 100
    """Most CG iterations in one step. The paper's method never takes more than n²."""
    sigma_max: float = 0.01
    eta_max: float = 0.3
    eta_hat_max: float = 0.9
    theta_min: float = 0.1
    theta_max: float = 0.9
    t: float = 1e-4

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("sigma_max", "eta_max", "eta_hat_max", "theta_max", "t"):
            if getattr(self, name) >= 1:
                raise ValueError(f"{name} must be below 1, not {getattr(self, name)!r}.")
        if self.theta_min > self.theta_max:
            raise ValueError(f"theta_min, {self.theta_min}, exceeds theta_max, {self.theta_max}.")


@dataclasses.dataclass(frozen=True, kw_only=True)
class FirstStage(Newton):
    """Only the stage that holds Q, and the judge: the least that can be compiled."""

    name = "first_stage"
    restarts = 0


@dataclasses.dataclass(frozen=True, kw_only=True)
class NewtonReference(Newton):
    """Algorithm 2.1 of Zhao, Bai and Jin, with the paper's metric, parameters and start.

    Pass it to `solve` as `method`.

    >>> method = niep_jax.NewtonReference(eta_max=0.05)
    >>> method.name, method.max_steps
    ('newton_reference', 100)
    """

    name = "newton_reference"
    restarts = 0

    schur_start: bool = True
    stop_on_feasibility: bool = False
    polishes: bool = False
    searches: bool = False
    patience: int = 100
    first_stage: bool = False
    weighted: bool = False
    float32_cg: bool = False
    qr_retraction: bool = True
    max_cg: int = 2**31 - 1
    eta_max: float = 0.1


@dataclasses.dataclass(frozen=True, kw_only=True)
class LineSearchMethod(Method):
    """A line-search method on f = ½‖G‖², with the paper's metric and QR retraction."""

    max_steps = 10_000

    def __post_init__(self) -> None:
        super().__post_init__()
        if (armijo := getattr(self, "armijo", 0)) >= 1:
            raise ValueError(f"armijo must be below 1, not {armijo!r}.")


@dataclasses.dataclass(frozen=True, kw_only=True)
class GPRP(LineSearchMethod):
    """Geometric Polak-Ribière-Polyak conjugate gradients, reconstructed.

    Pass it to `solve` as `method`.

    >>> method = niep_jax.GPRP(delta=1e-3)
    >>> method.name, method.max_steps
    ('gprp', 10000)
    """

    name = "gprp"

    delta: float = 1e-4
    """A step α·d must lower f by δ·α²‖d‖²."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class RFR(LineSearchMethod):
    """Riemannian Fletcher-Reeves conjugate gradients, reconstructed.

    Pass it to `solve` as `method`.

    >>> method = niep_jax.RFR(armijo=1e-4)
    >>> method.name, method.max_steps
    ('rfr', 10000)
    """

    name = "rfr"

    armijo: float = 1e-3
    delta: float = 1e-8
    """A step α·d must lower f by armijo·α|⟨g,d⟩| + δ·α²‖d‖²."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class LBFGS(LineSearchMethod):
    """Limited-memory BFGS, with optax's inverse Hessian.

    Pass it to `solve` as `method`.

    >>> method = niep_jax.LBFGS(memory_size=10)
    >>> method.name, method.max_steps
    ('lbfgs', 10000)
    """

    name = "lbfgs"

    memory_size: int = 5
    """Past steps kept. Each holds six n×n arrays."""
    armijo: float = 1e-4
    """A step α·d must lower f by armijo·α|⟨g,d⟩|."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class AlternatingProjections(Method):
    """Orsi's alternating projections, with a Schur form from LAPACK at each step.

    Pass it to `solve` as `method`.

    >>> method = niep_jax.AlternatingProjections(patience=1000)
    >>> method.name, method.max_steps
    ('alternating_projections', 20000)
    """

    name = "alternating_projections"
    max_steps = 20_000

    patience: int = 5_000
    """The distance can wander for thousands of steps before it falls."""


METHODS: dict[str, Method] = {
    method.name: method
    for method in (
        *(Newton(), FirstStage(), NewtonReference()),
        *(GPRP(), RFR(), AlternatingProjections(), LBFGS()),
    )
}


def method_named(method: object) -> Method:
    if isinstance(method, tuple(type(known) for known in METHODS.values())):
        assert isinstance(method, Method)
        return method
    if not isinstance(method, str):
        raise TypeError(
            f"method must be a name or a settings object like Newton(), not {method!r}."
        )
    if method not in METHODS:
        raise ValueError(f"Unknown method {method!r}. Choose from: {', '.join(METHODS)}.")
    return METHODS[method]
