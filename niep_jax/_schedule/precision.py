"""The working precision and the tolerance, and a warning wherever precision is lost."""

import jax
import numpy as np

from niep_jax._problem import words
from niep_jax._problem.arrays import Real, is_traced, namespace
from niep_jax._problem.numbers import positive_number
from niep_jax._problem.problem import Problem
from niep_jax._problem.tolerances import DEFAULT_TOL, LEAST_TOL

SINGLE, DOUBLE = np.dtype("float32"), np.dtype("float64")

RANGE = {DOUBLE: (1e-280, 1e300), SINGLE: (1e-25, 1e33)}
"""For the largest eigenvalue or entry, so that neither scaling nor residuals leave the dtype."""

GAP_ROUNDINGS = 100
"""A gap to the Perron root must span this many roundings of ρ to be met within 1%."""

NOISE = {False: 1e-13, True: 4e-7}
"""Values given in double, or in single, precision are meant to be equal if this close, over ρ."""

X64_HINT = (
    "Switch float64 on first, with jax.config.update('jax_enable_x64', True) or the environment "
    "variable JAX_ENABLE_X64=1."
)


class PrecisionWarning(UserWarning):
    """A problem is solved in float32, although its values or JAX's settings call for float64.

    >>> import warnings
    >>> warnings.simplefilter("default", niep_jax.PrecisionWarning)  # or "ignore", or "error"
    """


def _widest() -> np.dtype:
    return np.dtype(jax.dtypes.canonicalize_dtype(np.float64))


def working_precision(problem: Problem, tol: Real | None, tpu: bool) -> tuple[np.dtype, Real]:
    """The working dtype and the tolerance. A float32 spectrum stays float32 if `tol` allows."""
    widest = _widest()
    dtype = SINGLE if problem.single else widest
    if tol is not None and not is_traced(tol := positive_number(tol, "tol")):
        if tol < (least := LEAST_TOL[widest]):
            hint = f" {X64_HINT}" if widest == SINGLE else ""
            raise ValueError(
                f"{words.setting('tol', tol, 'g')} is below {least:g}, the least that {widest} "
                f"reaches.{hint}"
            )
        dtype = dtype if tol >= LEAST_TOL[dtype] else widest
    if tpu and dtype == DOUBLE:
        dtype = SINGLE
        if tol is not None:
            tol = namespace(tol).where(
                (tol > 0) & (tol < LEAST_TOL[dtype]), DEFAULT_TOL[dtype], tol
            )
        words.warn(
            f"A TPU has no float64, so this is solved in float32. {words.option('tol')} is "
            f"{DEFAULT_TOL[dtype]:g}, unless you gave one of {LEAST_TOL[dtype]:g} or more. For "
            "float64, run on a CPU or a GPU, for example with JAX_PLATFORMS=cpu.",
            PrecisionWarning,
        )
    return dtype, DEFAULT_TOL[dtype] if tol is None else tol


def sizes_out_of_range(problem: Problem, dtype: np.dtype) -> dict[str, np.ndarray]:
    """The largest modulus of each concrete option where `dtype` cannot work with it, and else 0.

    The problem's arrays may have leading axes.
    """
    (low, high), rules = RANGE[dtype], problem.constraints
    found = {}
    if not is_traced((problem.re, problem.im)):
        size = np.hypot(problem.re, problem.im, dtype=float).max(-1)
        found["spectrum"] = np.where((size > high) | (size < low), size, 0)
    if isinstance(rules.values, np.ndarray):
        size = np.maximum(rules.values.max((-2, -1)), -rules.values.min((-2, -1)), dtype=float)
        found["fixed_values"] = np.where(size > high, size, 0)
    return found


def require_range(problem: Problem, dtype: np.dtype) -> None:
    for name, size in sizes_out_of_range(problem, dtype).items():
        if size:
            low, high = RANGE[dtype]
            hint = f" Or pass float64 values. {X64_HINT}" if dtype == SINGLE else ""
            raise ValueError(
                f"{name} reaches {size:g}, outside the range {low:g} to {high:g} that {dtype} can "
                f"work in. Rescale it.{hint}"
            )


def warn_if_blurred(problem: Problem) -> None:
    """With float64 off, warns if float32 cannot hold the eigenvalues apart. Leading axes may be.

    The text is always the same, so that Python shows it once for each line that calls.
    """
    if _widest() == DOUBLE:
        return
    values, eps = np.asarray(problem.spectrum, complex), np.finfo(SINGLE).eps
    if (root := problem.constraints.row_sum) is not None:  # it need not be among those given
        values = np.insert(values, 0, root, -1)
    with np.errstate(all="ignore"):
        values = values / np.abs(values).max(-1, keepdims=True)
        # Close values are neighbours along any direction, and this one seldom has ties.
        values = np.take_along_axis(values, np.argsort(values.real + values.imag / np.pi), -1)
        apart = np.abs(np.diff(values))
        gaps = np.abs(values - values.real.max(-1, keepdims=True))
    noise = NOISE[problem.single]
    merged = (noise < apart) & (apart <= 2 * eps)
    if merged.any() or ((noise < gaps) & (gaps < GAP_ROUNDINGS * eps)).any():
        words.warn(
            "float32 cannot hold these eigenvalues apart, so the small gaps between them will be "
            f"wrong or lost. {X64_HINT}",
            PrecisionWarning,
        )
