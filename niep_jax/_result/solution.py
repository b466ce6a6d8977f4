"""What a solve returns."""

import dataclasses
import json
import os
from typing import Any, TypeVar

import jax
import jax.export
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from niep_jax._problem.arrays import is_traced, namespace
from niep_jax._problem.labels import Names, as_json, from_json
from niep_jax._problem.linear import STATIC
from niep_jax._problem.problem import Problem
from niep_jax._result import convert
from niep_jax._result.messages import message
from niep_jax._result.pickling import Pickled
from niep_jax._result.reasons import FIGURES
from niep_jax._result.status import RouteCode
from niep_jax._result.status import Status as Status

S = TypeVar("S", bound="Solution")

UNRECORDED: Any = np.int32(RouteCode.UNKNOWN)


class UnsolvedWarning(UserWarning):
    """A call outside `jax.jit` and `jax.vmap` returned a `Solution` whose `success` is false.

    To have an exception instead:

    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=niep_jax.UnsolvedWarning):
    ...     niep_jax.solve([1, -1, -1])  # doctest: +IGNORE_EXCEPTION_DETAIL
    Traceback (most recent call last):
    UnsolvedWarning: Not realizable.
    """


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Solution(Pickled):
    """A matrix with the eigenvalues asked for, the proof that it has them, and how it was found.

    Look at `success` first, or use the solution in an `if`. Without success, `matrix` is only the
    best attempt, and `message` says what went wrong and what to try. `np.asarray(solution)` is the
    matrix; `to_pandas`, `to_networkx` and `to_sparse` convert it, and `save` keeps everything.

    A `Solution` is a pytree, so it passes through `jax.jit` and `jax.vmap`. In a batch every array
    has leading axes, and `batch[k]` is one solution.

    Attributes:
        matrix: (n, n). On success its signs, bounds and prescribed entries hold exactly.
        success, status, status_name, message: how the solve ended.
        q, t: the proof, a real Schur form. q is orthogonal, t is quasi-triangular with the
            spectrum on its diagonal blocks, and matrix ≈ q t qᵀ.
        residual, tol: ‖matrix − q t qᵀ‖_F / ‖spectrum‖₂, and the bound that it had to meet.
        eigenvalues: those of t, with any that were left free.
        eigenvalue_error: how far the matrix's computed eigenvalues may be from them, over the
            spectral radius.
        steps, cg_steps, evaluations, attempts: the work, in total.
        route: the name of the route that made the matrix, such as "first_stage" or "network".
        history: the residual at each step of the attempt returned, and then NaN.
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
    """On success it is nonnegative and has the structure asked for. Otherwise the best attempt."""
    success: Bool[Array, "..."]
    status: Int[Array, "..."]
    """A `Status` code."""
    q: Float[Array, "... n n"]
    """Orthogonal, with `matrix` ≈ q t qᵀ."""
    t: Float[Array, "... n n"]
    """Quasi-triangular, with the spectrum on its diagonal blocks."""
    residual: Float[Array, "..."]
    """‖matrix − q t qᵀ‖_F / ‖spectrum‖₂."""
    steps: Int[Array, "..."]
    cg_steps: Int[Array, "..."]
    evaluations: Int[Array, "..."]
    """Evaluations of G. Like `steps` and `cg_steps`, a total over all attempts."""
    attempts: Int[Array, "..."]
    history: Float[Array, "... max_steps+1"]
    """The residual at the start and after each step of the attempt returned, and then NaN."""
    eigenvalue_error: Float[Array, "..."]
    """How far computed eigenvalues may be off, over ρ: an estimate from `t`, or, outside
    `jax.jit` and where that is large, LAPACK's figure. NaN without success."""
    tol: Float[Array, "..."]
    reason_code: Int[Array, "..."]
    """Which condition proves `NOT_REALIZABLE`; `message` spells it out."""
    reason_figures: Any = dataclasses.field(default=None, kw_only=True)
    """The numbers in that proof."""
    route_code: Int[Array, "..."] = dataclasses.field(default=UNRECORDED, kw_only=True)
    """The number behind `route`."""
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
    def status_name(self) -> Any:
        """The `Status` as a string such as "SUCCESS". For a batch, an array of them."""
        names = np.array([status.name for status in Status])[np.asarray(self.status)]
        return names if names.ndim else str(names)

    @property
    def route(self) -> str | np.ndarray:
        """The name of the route that made the matrix. For a batch, an array of them."""
        names = np.array([code.name.lower() for code in RouteCode])[np.asarray(self.route_code)]
        return names if names.ndim else str(names)

    @property
    def message(self) -> str:
        """What happened and what to do next. For a batch, how many ended in each way."""
        return message(self)

    @property
    def eigenvalues(self) -> np.ndarray:
        """The spectrum that `t` carries, free eigenvalues included, as a NumPy array."""
        t = np.asarray(self.t)
        above, below = (np.sqrt(np.abs(np.diagonal(t, k, -2, -1))) for k in (1, -1))
        values = np.diagonal(t, 0, -2, -1) + 0j
        values[..., :-1] += 1j * above * below
        values[..., 1:] -= 1j * above * below
        return values

    def __getitem__(self, index: Any) -> "Solution":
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

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.matrix, dtype, copy=copy)

    def to_sparse(self) -> Any:
        """The matrix as a `scipy.sparse.csr_array`, with its rows in the order of `labels`."""
        return convert.to_sparse(self)

    def to_pandas(self) -> Any:
        """The matrix as a `pandas.DataFrame`, with `labels` as its index and its columns."""
        return convert.to_pandas(self)

    def to_networkx(self) -> Any:
        """A graph on `labels`, whose edge from i to j has entry (i, j) as its `weight`.

        It is a `Graph` for a symmetric structure, and otherwise a `DiGraph`. A Laplacian or a
        generator gives the positive weights behind it, with no loops.
        """
        return convert.to_networkx(self)

    def save(self, path: str | os.PathLike[str], spectrum: Any = None, **problem: Any) -> None:
        """Writes this result and its problem to a .npz file, atomically. `niep_jax.load` reads it.

        A solution that came through `jax.jit` does not know its problem. To store one with it, pass
        `spectrum`, `structure` and the problem's other keywords as they were given to `solve`.
        """
        from niep_jax._result.archive import save

        save(self, path, spectrum, **problem)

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
        from niep_jax._result.display import as_html

        return None if isinstance(self.status, jax.core.Tracer) else as_html(self)


def solution_of(
    matrix: Any,
    q: Any,
    t: Any,
    status: Any,
    residual: Any,
    tol: Any,
    history: Any,
    eigenvalue_error: Any = np.nan,
    reason_figures: Any = (0,) * FIGURES,
    **counts: Any,
) -> Solution:
    """A `Solution` with every field in its dtype. Counts default to 0, and `attempts` to 1."""
    xp = namespace(matrix, status, tol)
    whole = {"steps": 0, "cg_steps": 0, "evaluations": 0, "attempts": 1, "reason_code": 0}
    whole |= {"route_code": RouteCode.NONE.value} | counts
    real = {"q": q, "t": t, "residual": residual, "tol": tol, "history": history}
    real |= {"eigenvalue_error": eigenvalue_error, "reason_figures": reason_figures}
    fields = {name: xp.asarray(x, matrix.dtype) for name, x in real.items()}
    fields |= {name: xp.asarray(x, np.int32) for name, x in (whole | {"status": status}).items()}
    return Solution(matrix=matrix, success=fields["status"] == Status.SUCCESS.value, **fields)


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


def register(cls: type[S]) -> type[S]:
    """Makes `Solution` or a subclass a pytree that `jax.export` can serialise."""
    leaves = [field.name for field in dataclasses.fields(cls) if field.name != "labels"]
    jax.tree_util.register_dataclass(cls, leaves, ["labels"])
    jax.export.register_pytree_node_serialization(
        cls,
        serialized_name=f"niep_jax.{cls.__name__}",
        serialize_auxdata=lambda static: json.dumps(as_json(static[0])).encode(),
        deserialize_auxdata=lambda data: (from_json(json.loads(data or "null")),),
        from_children=lambda static, children: cls(
            **dict(zip(leaves, children, strict=False)), labels=static[0]
        ),
    )
    return cls


register(Solution)
