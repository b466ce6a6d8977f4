"""The types of what callers pass in. Imports no JAX, pandas or NetworkX."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Protocol, runtime_checkable

from numpy.typing import ArrayLike


class Graph(Protocol):
    """A NetworkX graph."""

    @property
    def adj(self) -> Mapping[Hashable, object]: ...


class SparseMatrix(Protocol):
    """A SciPy sparse array or matrix."""

    def tocoo(self) -> object: ...


@runtime_checkable
class LinearRows(Protocol):
    """A `scipy.optimize.LinearConstraint`."""

    A: ArrayLike | SparseMatrix
    lb: ArrayLike
    ub: ArrayLike


SpectrumLike = ArrayLike | Iterable[object]
"""Numbers in any collection or in one string, or a mapping from each to its multiplicity."""

MatrixLike = ArrayLike | Graph | SparseMatrix
"""A DataFrame and a `Solution` count as array-like."""

VectorLike = ArrayLike | Mapping[Hashable, float]
"""A mapping or a Series gives labels too."""
