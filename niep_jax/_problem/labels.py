"""The names of rows and columns, from graphs and tables. Imports no JAX, pandas or NetworkX.

Arguments that carry labels are put into one order, that of the first of them. Arguments that carry
none are taken to be in that order already.
"""

import collections
import dataclasses
import re
import unicodedata
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike

from niep_jax._problem import words
from niep_jax._problem.sizes import require_dense_size

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Names = tuple[Hashable, ...]

MATRICES = ("matrix", "pattern", "fixed_values", "fixed_mask", "lower", "upper")
COLUMNS = ("stationary", "right_eigenvectors", "left_eigenvectors")
"""The arguments whose rows alone are labelled. `init` is a matrix, and the last to be asked."""


@dataclasses.dataclass(frozen=True)
class Labelled:
    """An array from a file, with the names of its rows if it had any."""

    matrix: "np.ndarray | csr_array"
    labels: Names | None = None

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        require_dense_size(self, "matrix")
        dense = self.matrix if isinstance(self.matrix, np.ndarray) else self.matrix.toarray()
        return np.array(dense, dtype, copy=copy)


def is_graph(value: object) -> bool:
    return hasattr(value, "adj") and hasattr(value, "nodes")


def is_table(value: object) -> bool:
    """A pandas DataFrame or Series."""
    return hasattr(value, "iloc") and hasattr(value, "index")


def _counts(labels: Sequence[Hashable]) -> bool:
    return tuple(labels) == tuple(range(len(labels)))


def require_distinct(labels: Sequence[Hashable], what: str) -> None:
    for label, count in collections.Counter(labels).most_common(1):
        if count > 1:
            raise ValueError(f"{what} has the label {label!r} twice.")


def order_of(labels: Sequence[Hashable], wanted: Sequence[Hashable]) -> list[int] | None:
    """Where each of `wanted` is in `labels`, or None unless the two hold the same names.

    A header is text even where the rows are numbered, so "1" may stand for 1. An accented
    letter may be one character in one file and two in another.
    """
    for key in (lambda label: label, str, lambda label: unicodedata.normalize("NFC", str(label))):
        place = {key(label): k for k, label in enumerate(labels)}
        if len(place) == len(labels) == len(wanted) and place.keys() == set(map(key, wanted)):
            return [place[key(label)] for label in wanted]
    return None


def column_order(rows: Sequence[Hashable], columns: Sequence[Hashable], what: str) -> list[int]:
    """Where each row's own column is. Columns named in another way altogether stay as they are."""
    require_distinct(rows, what)
    down, across = folded(rows), folded(columns)
    if order := order_of(columns, rows) or order_of(across, down):
        return order
    shared = set(down) & set(across)
    # 0, 1, 2 over 1, 2, 3 are two ways to count, and not a conflict.
    if shared and not all(map(is_numbering, (down, across))):
        require_distinct(columns, what)
        row, column = (
            next((x for x, y in zip(given, keys, strict=True) if y not in shared), given[-1])
            for given, keys in ((rows, down), (columns, across))
        )
        raise ValueError(f"{what} has a row {row!r} and a column {column!r}: the labels differ.")
    return list(range(len(rows)))


def folded(labels: Sequence[Hashable]) -> list[str]:
    """Without "from" or "to", and without the case, punctuation and X that R changes or adds."""
    noise = r"^(?:from|to)[\W_]|^x(?=\d)|[\W_]"
    return [re.sub(noise, "", str(label).casefold()) for label in labels]


def is_numbering(labels: Sequence[Hashable]) -> bool:
    """Whether the labels are 0, 1, 2 and so on, or 1, 2, 3 and so on."""
    return any(all(str(x) == str(k) for k, x in enumerate(labels, start)) for start in (0, 1))


def labels_in(value: Any, name: str) -> Names | None:
    """The labels of one argument's rows."""
    if is_graph(value) or (isinstance(value, Mapping) and name == "stationary"):
        return tuple(value)
    if not is_table(value):
        return getattr(value, "labels", None) if hasattr(value, "matrix") else None
    rows = tuple(value.index.tolist())
    if value.ndim == 2 and (len(rows) == 1 if name == "stationary" else name not in COLUMNS):
        columns = tuple(value.columns.tolist())
        if len(rows) != len(columns) or (_counts(rows) and order_of(columns, rows) is None):
            return columns if name == "stationary" or len(rows) == len(columns) else rows
    return rows


def common_labels(arguments: Mapping[str, object], n: int) -> Names | None:
    """The labels of a problem of order n. None stands for 0, 1, ..., n − 1 too."""
    found = {name: labels_in(arguments.get(name), name) for name in (*MATRICES, *COLUMNS, "init")}
    given = {name: own for name, own in found.items() if own is not None and len(own) == n}
    # pandas and R number the rows that have no names, and such numbers conflict with nothing.
    named = [name for name, own in given.items() if not _only_numbered(arguments[name], own)]
    if not named:
        return None
    first = given[named[0]]
    for name in named:
        require_distinct(given[name], words.option(name))
        if order_of(given[name], first) is None:
            known = set(map(str, first))
            stray = next((x for x in given[name] if str(x) not in known), given[name][0])
            raise ValueError(
                f"{words.option(name)} has the label {stray!r}, but {words.option(named[0])} does "
                "not. Give both the same labels, or leave one without any."
            )
    name, labels = next(item for item in given.items() if order_of(item[1], first) is not None)
    return None if _counts(labels) or name not in named else labels


def _only_numbered(value: object, labels: Names) -> bool:
    return (
        is_numbering(labels) if isinstance(value, Labelled) else is_table(value) and _counts(labels)
    )


def aligned(value: Any, name: str, labels: words.Labels) -> Any:
    """An argument with its rows and columns in the order of `labels`.

    A table becomes an array, a graph its matrix of weights, and a `Solution` stays one.
    """
    own = labels_in(value, name)
    if own is None:
        return value
    if isinstance(value, Labelled) and own == labels and name != "stationary":
        return value.matrix
    if is_graph(value):
        require_dense_size(value, name)
    orders = [range(len(own)), range(1, len(own) + 1)] if labels is None else [labels]
    rows = next(filter(None, (order_of(own, order) for order in orders)), list(range(len(own))))
    if is_graph(value):
        return weights(value, name in ("pattern", "fixed_mask"))[np.ix_(rows, rows)]
    if isinstance(value, Mapping):
        return [value[own[k]] for k in rows]
    array = np.asarray(value) if is_table(value) else value.matrix
    if name == "stationary" and array.size == len(own):
        array = array.reshape(-1)
    columns = rows
    if name not in COLUMNS and is_table(value) and array.shape == (len(own), len(own)):
        place = column_order(own, value.columns.tolist(), words.option(name))
        columns = [place[k] for k in rows]
    if name in COLUMNS or array.shape[-2:] != (len(own), len(own)):
        return array[rows]
    if hasattr(array, "tocoo"):  # indexing by rows and then by columns keeps it sparse
        array = array[rows][:, columns]
    else:
        array = array[..., np.array(rows)[:, None], np.array(columns)]
    if hasattr(value, "q"):
        q = value.q[..., np.array(rows), :]
        return dataclasses.replace(value, matrix=array, q=q, labels=labels)
    return array


def by_eigenvalue(value: Any, name: str, spectrum: object) -> object:
    """A table with a column or a number for each eigenvalue, in the order of a labelled spectrum.

    Labels that have nothing to do with the spectrum's leave the order as it is.
    """
    modes = labels_in(spectrum, COLUMNS[1]) if is_table(spectrum) and is_table(value) else None
    if modes is None or value.ndim != (1 if name == "within" else 2):
        return value
    own = value.axes[-1].tolist()
    if (order := order_of(own, modes[: len(own)])) is not None:
        return value.take(order, axis=value.ndim - 1)
    if (
        set(own) & set(modes)
        and len(set(modes)) == len(modes)
        and not _counts(own)
        and not _counts(modes)
    ):
        raise ValueError(
            f"{words.option(name)} is labelled {own!r:.60}, but belongs to the first eigenvalues "
            f"of the spectrum, which are {list(modes[: len(own)])!r:.60}. Put its own first."
        )
    return value


def weights(graph: object, presence: bool = False) -> np.ndarray:
    """Entry (i, j) is the weight of the edge from i to j, or 1 if it has none."""
    import networkx

    matrix = networkx.to_numpy_array(graph, weight=None if presence else "weight")
    return matrix != 0 if presence else matrix


def as_json(label: object) -> object:
    """Strings, numbers and tuples of them keep their type, and anything else becomes its text."""
    if isinstance(label, tuple):
        return [as_json(part) for part in label]
    label = label.item() if isinstance(label, np.number | np.bool_) else label
    return label if label is None or isinstance(label, str | int | float) else str(label)


def from_json(label: object) -> Any:
    return tuple(map(from_json, label)) if isinstance(label, list) else label
