"""The necessary conditions, in the order in which they are tried: the simplest first."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

from niep_jax._problem.constraints import Kind
from niep_jax._theory import (
    entries,
    pattern,
    periphery,
    perron,
    region,
    small_orders,
    traces,
    vectors,
)
from niep_jax._theory.box import ENTRIES
from niep_jax._theory.scaled import Scaled, Violation


class Necessary(NamedTuple):
    """Further constraints only remove matrices, so a condition need not know of them. The
    exception is an unsigned diagonal, under which it is skipped unless it is `shiftable`."""

    test: Callable[[Scaled], Iterator[Violation]]
    needs: tuple[Kind, ...] = ()
    """The problem must have one kind from each of these."""
    shiftable: bool = False
    """It holds for A − c·I too."""
    traced: bool = False
    """It is cheap, and written for JAX arrays as well."""
    blurred: bool = False
    """It does not read the range of each eigenvalue, so all of them are counted into its slack."""


SELF_ADJOINT = Kind.SYMMETRY | Kind.BALANCE
ROWS = Kind.ROW_SUMS | Kind.ROW_LIMITS
ZEROS = Kind.PRESCRIBED | Kind.UPPER

CONDITIONS = (
    Necessary(pattern.empty_lines, (ZEROS, Kind.ROW_SUMS)),
    Necessary(entries.sums, (ENTRIES, ROWS), shiftable=True, traced=True),
    Necessary(entries.detailed_balance, (ENTRIES, Kind.BALANCE), shiftable=True, traced=True),
    Necessary(entries.linear, (Kind.LINEAR,), shiftable=True),
    Necessary(pattern.strongly_connected, (ZEROS, Kind.IRREDUCIBLE), shiftable=True),
    Necessary(perron.real_spectrum, (SELF_ADJOINT,), shiftable=True, traced=True),
    Necessary(perron.within_row_sums, (ROWS,), shiftable=True, traced=True),
    Necessary(perron.perron_root, shiftable=True, traced=True),
    Necessary(perron.simple_root, (Kind.IRREDUCIBLE,), shiftable=True, traced=True),
    Necessary(perron.free_values, shiftable=True, traced=True),
    Necessary(traces.nonnegative_sums, traced=True),
    Necessary(traces.variance, blurred=True),
    Necessary(traces.jll, traced=True),
    Necessary(region.wedge, shiftable=True, traced=True),
    Necessary(traces.variance, (Kind.UNSIGNED_DIAGONAL,), shiftable=True, blurred=True),
    Necessary(region.karpelevich),
    Necessary(periphery.uniform_stationary, (Kind.COLUMN_SUMS, Kind.STATIONARY), traced=True),
    Necessary(periphery.periphery, blurred=True),
    Necessary(small_orders.symmetric_five, (SELF_ADJOINT,), blurred=True),
    Necessary(small_orders.trace_zero),
    Necessary(small_orders.doubly_stochastic_three, (Kind.COLUMN_SUMS,), blurred=True),
    Necessary(traces.newton, shiftable=True, blurred=True),
    Necessary(pattern.closed_classes, (ZEROS, Kind.ROW_SUMS), shiftable=True),
    Necessary(pattern.isolated_nodes, (ZEROS,), shiftable=True),
    Necessary(pattern.bipartite, (ZEROS,)),
    Necessary(entries.trace, (ENTRIES | Kind.STATIONARY,), shiftable=True, traced=True),
    Necessary(entries.square_trace, (ENTRIES,), shiftable=True),
    Necessary(entries.perron_root, (ENTRIES,), shiftable=True),
    Necessary(entries.majorization, (ENTRIES, SELF_ADJOINT), shiftable=True),
    Necessary(vectors.eigenvectors, (vectors.GIVEN,), shiftable=True),
)


Table = tuple[Necessary, ...]

TRACED = tuple(condition for condition in CONDITIONS if condition.traced)


@functools.cache
def _applicable(kinds: Kind, conditions: Table) -> list[Necessary]:
    return [
        condition
        for condition in conditions
        if all(kinds & group for group in condition.needs)
        and (condition.shiftable or Kind.UNSIGNED_DIAGONAL not in kinds)
    ]


def violations(s: Scaled, conditions: Table = CONDITIONS) -> Iterator[Violation]:
    for condition in _applicable(s.constraints.kinds, conditions):
        yield from condition.test(s.blurred if condition.blurred else s)
