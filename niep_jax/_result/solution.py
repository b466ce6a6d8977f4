"""What a solve returns."""

import dataclasses
import os
from typing import TYPE_CHECKING, Any, Self, TypeVar

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from numpy.typing import ArrayLike, DTypeLike

from niep_jax._problem.arrays import Dense, Real, is_traced, namespace
from niep_jax._problem.inputs import SpectrumLike
from niep_jax._problem.labels import Names, aligned
from niep_jax._problem.linear import STATIC
from niep_jax._problem.problem import Problem
from niep_jax._result import convert, saving
from niep_jax._result.display import as_html
from niep_jax._result.messages import message
from niep_jax._result.pickling import Pickled, register
from niep_jax._result.reasons import FIGURES
from niep_jax._result.sparse_messages import sparse_message
from niep_jax._result.status import RouteCode
from niep_jax._result.status import Status as Status

if TYPE_CHECKING:
    from networkx import Graph
    from pandas import DataFrame
    from scipy.sparse import csr_array

S = TypeVar("S", bound="Solution")


class UnsolvedWarning(UserWarning):
    """A call outside `jax.jit` and `jax.vmap` returned a `Solution` whose `success` is false.

    To have an exception instead:

    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=niep_jax.UnsolvedWarning):
    ...     niep_jax.solve([1, -1, -1])  # doctest: +IGNORE_EXCEPTION_DETAIL
    Traceback (most recent call last):
    UnsolvedWarning: Not realizable.
    """


@register
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Solution(Pickled):
    """A matrix with the eigenvalues asked for, the proof that it has them, and how it was found.

    Look at `success` first, or use the solution in an `if`. Without success, `matrix` is only the
    best attempt, and `message` says what went wrong and what to try. `np.asarray(solution)` is the
    matrix; `to_pandas`, `to_networkx` and `to_sparse` convert it, and `save` keeps everything.

    A `Solution` is a pytree, so it passes through `jax.jit` and `jax.vmap`. In a batch every array
    has leading axes, and `batch[k]` is one solution.

    With `sparse=True`, `matrix` is a `scipy.sparse.csr_array`. For k eigenvalues given, q is (n, k)
    and t is (k, k), with matrix @ q ≈ q @ t, and `eigenvalues` holds those k alone.

    Attributes:
        matrix: (n, n). On success its signs, bounds and prescribed entries hold exactly.
        success, status, status_name, message: how the solve ended. `status` is a `Status` code.
        q, t: the proof, a real Schur form. q is orthogonal, t is quasi-triangular with the
            spectrum on its diagonal blocks, and matrix ≈ q t qᵀ.
        residual, tol: ‖matrix − q t qᵀ‖_F / ‖spectrum‖₂, and the bound that it had to meet.
        eigenvalues: those of t, with any that were left free.
        eigenvalue_error: how far the matrix's computed eigenvalues may be from them, over the
            spectral radius: an estimate from `t` or, outside `jax.jit` and where that is large,
            LAPACK's figure. NaN without success.
        steps, cg_steps, evaluations, attempts: the work, over all attempts. An evaluation is of G.
        route: the name of the route that made the matrix, such as "first_stage" or "network".
        history: the residual at the start and after each step of the attempt returned, then NaN.
        labels: the names of the rows and columns, if a graph or a table gave any.
        problem: what was asked, for `verify` and `save`.

    >>> import numpy as np
    >>> often = {"sun": 0.5, "cloud": 0.3, "rain": 0.2}
    >>> chain = niep_jax.solve([1, 0.6], "stochastic", size=3, stationary=often)
    >>> bool(chain), chain.status_name, chain.labels
    (True, 'SUCCESS', ('sun', 'cloud', 'rain'))
    >>> np.linalg.matrix_power(np.asarray(chain, float), 50)[0].round(3).tolist()
    [0.5, 0.3, 0.2]
    """

    matrix: Float[Array, "... n n"]
    success: Bool[Array, "..."]
    status: Int[Array, "..."]
    q: Float[Array, "... n n"]
    t: Float[Array, "... n n"]
    residual: Float[Array, "..."]
    steps: Int[Array, "..."]
    cg_steps: Int[Array, "..."]
    evaluations: Int[Array, "..."]
    attempts: Int[Array, "..."]
    history: Float[Array, "... max_steps+1"]
    eigenvalue_error: Float[Array, "..."]
    tol: Float[Array, "..."]
    reason_code: Int[Array, "..."]
    """Which condition proves `NOT_REALIZABLE`; `message` spells it out."""
    reason_figures: Dense | None = dataclasses.field(default=None, kw_only=True)
    """The numbers in that proof."""
    route_code: Dense | None = dataclasses.field(default=None, kw_only=True)
    """The number behind `route`. None in a tree that an older release exported."""
    labels: Names | None = dataclasses.field(default=None, kw_only=True, metadata=STATIC)
    """Part of the tree's structure, so solutions with different labels do not stack."""

    @property
    def problem(self) -> Problem | None:
        """What was asked, in a private form. None after `jax.jit`, `jax.vmap` or a tree function.

        It is no part of the tree: a compiled function's cache would hand one call's problem to the
        next. Indexing, pickling and `save` keep it.
        """
        return vars(self).get("_problem")

    @property
    def status_name(self) -> str | np.ndarray:
        """The `Status` as a string such as "SUCCESS". For a batch, an array of them."""
        return _named(self.status, [status.name for status in Status])

    @property
    def route(self) -> str | np.ndarray:
        """The name of the route that made the matrix. For a batch, an array of them."""
        codes = np.zeros_like(self.status) if self.route_code is None else self.route_code
        return _named(codes, [code.name.lower() for code in RouteCode])

    @property
    def message(self) -> str:
        """What happened and what to do next. For a batch, how many ended in each way."""
        return sparse_message(self) if convert.is_sparse(self.matrix) else message(self)

    @property
    def eigenvalues(self) -> np.ndarray:
        """The spectrum that `t` carries, free eigenvalues included, as a NumPy array."""
        t = np.asarray(self.t)
        above, below = (np.sqrt(np.abs(np.diagonal(t, k, -2, -1))) for k in (1, -1))
        values = np.diagonal(t, 0, -2, -1) + 0j
        values[..., :-1] += 1j * above * below
        values[..., 1:] -= 1j * above * below
        return values

    def __getitem__(self, index: object) -> Self:
        """Part of a batch, indexed as `success` would be."""
        if not np.ndim(self.status):
            raise TypeError("This is one Solution, not a batch. Its matrix is `.matrix`.")
        if isinstance(index, int) and not -len(self.status) <= index < len(self.status):
            raise IndexError(f"Index {index} is out of range for a batch of {len(self.status)}.")
        part = jax.tree.map(lambda field: field[index], self)
        if self.problem is not None and not is_traced(index):
            vars(part)["_problem"] = jax.tree.map(lambda x: np.asarray(x[index]), self.problem)
        return part

    def __bool__(self) -> bool:
        if np.ndim(self.success):
            raise ValueError("A batch is neither true nor false. Use .success.all() or .any().")
        return bool(self.success)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(convert.to_array(self.matrix), dtype, copy=copy)

    def to_sparse(self) -> "csr_array":
        """The matrix as a `scipy.sparse.csr_array`, with its rows in the order of `labels`."""
        return convert.to_sparse(self)

    def to_pandas(self) -> "DataFrame":
        """The matrix as a `pandas.DataFrame`, with `labels` as its index and its columns."""
        return convert.to_pandas(self)

    def to_networkx(self) -> "Graph":
        """A graph on `labels`, whose edge from i to j has entry (i, j) as its `weight`.

        It is a `Graph` for a symmetric structure, and otherwise a `DiGraph`. A Laplacian or a
        generator gives the positive weights behind it, with no loops. A column-stochastic chain's
        edges follow its flow, so that weight is entry (j, i). Nodes keep the attributes, such as
        `pos`, that they had in a graph that was passed in.
        """
        return convert.to_networkx(self)

    def save(
        self, path: str | os.PathLike[str], spectrum: SpectrumLike | None = None, **problem: Any
    ) -> None:
        """Writes this result and its problem to a .npz file, atomically. `niep_jax.load` reads it.

        A solution that came through `jax.jit` does not know its problem. To store one with it, pass
        `spectrum`, `structure` and the problem's other keywords as they were given to `solve`.
        """
        if is_traced(self):
            raise TypeError("save writes a file, so call it outside jax.jit and jax.vmap.")
        solution = self
        if convert.is_sparse(self.matrix) and (spectrum is not None or problem):
            raise TypeError("A sparse solution knows its problem: pass save only the path.")
        if spectrum is not None or problem:
            stated = saving.stated_problem(self, spectrum, **problem)
            solution = with_problem(aligned(self, "matrix", stated.labels), stated)
        saving.save(solution, path)

    def __repr__(self) -> str:
        shape = getattr(self.matrix, "shape", None)
        concrete = isinstance(self.status, np.ndarray | np.generic | jax.Array)
        if shape is None or not concrete or isinstance(self.status, jax.core.Tracer):
            return f"Solution(matrix={self.matrix!r}, ...)"
        size = f"{shape[-1]}×{shape[-1]} {self.matrix.dtype}"
        if len(shape) > 2:
            return f"Solution(batch {shape[:-2]} of {size}: {self.message})"
        figures = f"residual={float(self.residual):.1e}, steps={self.steps}"
        return f"Solution({self.status_name}, {size}, {figures})"

    def _repr_html_(self) -> str | None:
        return None if isinstance(self.status, jax.core.Tracer) else as_html(self)


def _named(codes: Dense, names: list[str]) -> str | np.ndarray:
    found = np.array(names)[np.asarray(codes)]
    return found if found.ndim else str(found)


def solution_of(
    matrix: Dense,
    q: Dense,
    t: Dense,
    status: int | Dense,
    residual: Real,
    tol: Real,
    history: ArrayLike,
    eigenvalue_error: Real = np.nan,
    reason_figures: ArrayLike = (0,) * FIGURES,
    **counts: ArrayLike,
) -> Solution:
    """A `Solution` with every field in its dtype. Counts default to 0, and `attempts` to 1."""
    xp = namespace(matrix, status, tol)
    whole = {"steps": 0, "cg_steps": 0, "evaluations": 0, "attempts": 1, "reason_code": 0}
    whole |= {"route_code": RouteCode.NONE.value}
    real = {"q": q, "t": t, "residual": residual, "tol": tol, "history": history}
    real |= {"eigenvalue_error": eigenvalue_error, "reason_figures": reason_figures}
    fields = {name: xp.asarray(x, matrix.dtype) for name, x in real.items()}
    fields |= {k: xp.asarray(x, np.int32) for k, x in {**whole, **counts, "status": status}.items()}
    fields |= {"matrix": matrix, "success": fields["status"] == Status.SUCCESS.value}
    return Solution(**fields)


def reoriented(solution: S, problem: Problem) -> S:
    """From the standard form, in which solvers work, to the caller's, with labels and problem."""
    matrix, q, t = solution.matrix, solution.q, solution.t
    if problem.structure.transposed or problem.structure.negated:
        matrix, (q, t) = problem.reorient(matrix), problem.reorient_schur(q, t)
    return with_problem(dataclasses.replace(solution, matrix=matrix, q=q, t=t), problem)


def with_problem(solution: S, problem: Problem) -> S:
    """A copy that knows its problem. In a batch, each of its arrays has the batch's axes."""
    solution = dataclasses.replace(solution, labels=problem.labels)
    if not is_traced((solution, problem)):
        vars(solution)["_problem"] = problem
    return solution
