"""The keywords that the public calls share, each declared and documented once. Imports no JAX."""

import functools
import inspect
import textwrap
import typing
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, NamedTuple, TypedDict, TypeVar

from numpy.typing import ArrayLike

from niep_jax._problem.inputs import LinearRows, MatrixLike, VectorLike
from niep_jax._problem.structure import STRUCTURES

F = TypeVar("F", bound=Callable[..., object])


class Keyword(NamedTuple):
    default: object
    meaning: str


class ProblemOptions(TypedDict, total=False):
    """What is asked of the matrix, besides `spectrum` and `structure`."""

    fixed_mask: Annotated[
        MatrixLike | None, Keyword(None, "(n, n) booleans, True where an entry is prescribed.")
    ]
    fixed_values: Annotated[
        MatrixLike,
        Keyword(0.0, "the prescribed values, a scalar or (n, n), read only under the mask."),
    ]
    pattern: Annotated[
        MatrixLike | None,
        Keyword(
            None,
            "where entries may be nonzero: a NetworkX graph, with rows in the order of its nodes, "
            "a SciPy sparse matrix or an array. The diagonal of a Laplacian or generator is free.",
        ),
    ]
    lower: Annotated[
        MatrixLike | None,
        Keyword(
            None,
            "bounds on the entries, a scalar or (n, n), infinite where there is none. They hold "
            "exactly on success. A scalar spares the entries that are prescribed, outside "
            "`pattern`, or on a diagonal that the structure leaves unsigned.",
        ),
    ]
    upper: Annotated[MatrixLike | None, Keyword(None, "as `lower`.")]
    constraints: Annotated[
        LinearRows | Sequence[LinearRows] | None,
        Keyword(
            None, "a `scipy.optimize.LinearConstraint` on `matrix.ravel()`, or a list of them."
        ),
    ]
    stationary: Annotated[
        VectorLike | None,
        Keyword(None, "a positive distribution that the chain or generator must have."),
    ]
    right_eigenvectors: Annotated[
        ArrayLike | None,
        Keyword(None, "(n, k), or one vector. Column x of number j has C x = spectrum[j]·x."),
    ]
    left_eigenvectors: Annotated[
        ArrayLike | None, Keyword(None, "likewise, with yᵀC = spectrum[j]·yᵀ and no conjugation.")
    ]
    irreducible: Annotated[
        bool,
        Keyword(
            False, "whether success needs a strongly connected matrix. One is always preferred."
        ),
    ]
    size: Annotated[
        int | None, Keyword(None, "the order n, where only some eigenvalues are given.")
    ]
    free_radius: Annotated[
        ArrayLike | None,
        Keyword(
            None,
            "bounds the modulus of the others; by default the smallest modulus given. For a "
            "generator or Metzler matrix it is their least decay rate, and for a Laplacian their "
            "least value; by default the largest given.",
        ),
    ]
    free_region: Annotated[
        object,
        Keyword(
            None,
            "a `Region` in which the others lie, in place of `free_radius`. With it the spectrum "
            "may be empty.",
        ),
    ]
    within: Annotated[
        ArrayLike,
        Keyword(
            0,
            "how far each given eigenvalue may be from its value: one distance, or one for each. "
            "A real value stays real, a pair conjugate, and a chain's 1 or a generator's 0 exact.",
        ),
    ]
    vector_tol: Annotated[
        ArrayLike,
        Keyword(
            0,
            "for given eigenvectors and `stationary`: each component of C x may miss that of λ x "
            "by this share of its size.",
        ),
    ]


class SolverOptions(TypedDict, total=False):
    """How to look for the matrix."""

    method: Annotated[object, Keyword("newton", "a method's name, or its settings object.")]
    init: Annotated[
        MatrixLike | None,
        Keyword(None, "an earlier `Solution`, or a matrix, for the first attempt to start from."),
    ]
    key: Annotated[
        ArrayLike | None,
        Keyword(None, "a JAX key or an integer seed. Other keys give other matrices."),
    ]
    tol: Annotated[
        ArrayLike | None,
        Keyword(None, "the bound on the residual: by default 1e-11 in float64, 1e-5 in float32."),
    ]
    max_steps: Annotated[int | None, Keyword(None, "the most steps of one attempt.")]
    restarts: Annotated[
        int | None, Keyword(None, "how many further attempts may follow the first.")
    ]


class Options(ProblemOptions, SolverOptions, total=False):
    """Both groups."""


STRUCTURE = Keyword("general", f"one of {', '.join(map(repr, STRUCTURES))}.")
"""A call lists `structure` in its own signature, as it may be passed by position."""


@functools.cache
def keywords(group: type) -> dict[str, Keyword]:
    hints = typing.get_type_hints(group, include_extras=True)
    return {name: hint.__metadata__[0] for name, hint in hints.items()}


def select(options: Mapping[str, object], group: type) -> dict[str, Any]:
    """The group's keywords, each with its value in `options` or else its default."""
    return {name: options.get(name, word.default) for name, word in keywords(group).items()}


def takes(group: type) -> Callable[[F], F]:
    """Makes a function's `**options` stand for the group's keywords.

    They appear in its signature and after the `Args:` of its docstring, and any other keyword is
    a TypeError. The wrapper adds one frame, which a warning's `stacklevel` must count.
    """

    def decorate(function: F) -> F:
        shared, signature = keywords(group), inspect.signature(function)
        own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        only = inspect.Parameter.KEYWORD_ONLY
        added = [inspect.Parameter(name, only, default=k.default) for name, k in shared.items()]
        known = {parameter.name for parameter in (*own, *added)}

        @functools.wraps(function)
        def checked(*arguments: object, **options: object) -> object:
            if unknown := [name for name in options if name not in known]:
                raise TypeError(
                    f"{function.__name__}() got an unexpected keyword argument {unknown[0]!r}"
                )
            return function(*arguments, **options)

        checked.__signature__ = signature.replace(parameters=[*own, *added])  # type: ignore[attr-defined]
        checked.__doc__ = _with_arguments(function.__doc__, {"structure": STRUCTURE} | shared)
        return typing.cast(F, checked)

    return decorate


def _with_arguments(docstring: str | None, shared: dict[str, Keyword]) -> str:
    """The docstring, with the keywords at the end of its `Args:` paragraph."""
    before, heading, after = inspect.cleandoc(docstring or "").partition("Args:\n")
    own, _, rest = after.partition("\n\n")
    lines = [
        textwrap.fill(f"{name}: {k.meaning}", 96, initial_indent=" " * 4, subsequent_indent=" " * 8)
        for name, k in shared.items()
    ]
    return "\n".join([before + heading + own, *lines, "", rest]).rstrip()
