"""The table of routes: every way in which `solve` can make a matrix, in the order of trial.

Plain, traced and batched calls all take their routes from `routes_for`. Whatever a route makes goes
to the one judge, and is ranked by `Score`. `python -m benchmarks.ablation` says what each buys.
"""

import enum
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from niep_jax._certify.candidate import Candidate
from niep_jax._local.search.sparsity import NETWORK_ORDER, is_sparse
from niep_jax._newton import first_stage
from niep_jax._newton.attempt import Strategy
from niep_jax._newton.manifold.scaling import ScaledProblem
from niep_jax._newton.settings import FirstStage, Newton
from niep_jax._problem.arrays import Count, is_traced
from niep_jax._problem.linear import Kind
from niep_jax._problem.numbers import MAX_ORDER
from niep_jax._problem.problem import Problem
from niep_jax._result.solution import Solution
from niep_jax._result.status import RouteCode
from niep_jax._schedule import makers

if TYPE_CHECKING:
    from niep_jax._local.search.rounds import Search
    from niep_jax._schedule.compiled import Call

SUMS = Kind.ROW_SUMS | Kind.COLUMN_SUMS | Kind.ROW_LIMITS
SELF_ADJOINT = Kind.SYMMETRY | Kind.BALANCE
STRUCTURES = SUMS | SELF_ADJOINT | Kind.UNSIGNED_DIAGONAL | Kind.IRREDUCIBLE
ENTRIES = Kind.PRESCRIBED | Kind.LOWER | Kind.UPPER
VECTORS = Kind.STATIONARY | Kind.RIGHT_EIGENVECTORS | Kind.LEFT_EIGENVECTORS
ITERATED = STRUCTURES | ENTRIES | VECTORS | Kind.LINEAR
"""What the two iterations respect. A new kind is skipped by every route until it is listed."""

DIRECTED_ORDER = 100
"""Below this order the later routes get their turn on a directed network whose weights were not
found. On any other network they take minutes, and seldom succeed."""

SPARSE_ORDER = 1000
"""From this order a dense eigendecomposition at every step makes a call take many seconds."""

INTERIOR_ORDER, LOCAL_ORDER, SEARCH_ORDER = 32, 64, 1200
"""The largest orders at which a dense step of the local method, which costs n⁴, is worth a nicer
answer; at which enough of them fit a search; and at which judging one candidate does."""

GRADED = 1e-4
"""A gap below the Perron root that is smaller than this, over ρ, is best met by a construction."""


class Turn(enum.Enum):
    OPENING = enum.auto()
    """Once, before the others."""
    SEARCH = enum.auto()
    """In rounds on the host, on a shared allowance: briefly before the attempts, if the problem is
    small, and at length once a few have failed."""
    ATTEMPTS = enum.auto()
    """Once, and again for each restart."""


class Request(NamedTuple):
    """All that decides which routes a call takes."""

    problem: Problem
    strategy: Strategy
    warm: bool = False
    """Whether the caller gave a start."""
    traced: bool = False
    """Whether every route must be traceable."""
    accelerated: bool = False
    """Whether the call runs on a GPU or a TPU."""


class Route(NamedTuple):
    """Exactly one of `compiled`, `host` and `round` says how it makes candidates."""

    code: RouteCode
    turn: Turn
    respects: Kind
    orders: range = range(1, MAX_ORDER + 1)
    suits: Callable[[Request], bool] = lambda _: True
    final: Callable[[Request], bool] = lambda _: False
    """Whether the rows below are then left out."""
    compiled: Callable[["Call", ScaledProblem, Count], Candidate] | None = None
    """Traceable. It is given the attempt's number."""
    host: Callable[[Problem, "Call", bool], Solution | None] | None = None
    """It is told whether to move the progress bar."""
    round: Callable[["Search", int], Iterable[Solution]] | None = None
    """It is given the number of the search's round."""


def _left_to_us(request: Request) -> bool:
    """Whether the caller asked for the default method on one device, and not for a certain one."""
    method, devices = request.strategy.method, request.strategy.algebra.devices
    return method.name == Newton.name and not method.schur_start and devices == 1


def _all_prescribed(request: Request) -> bool:
    fixed = request.problem.constraints.fixed
    return _left_to_us(request) and fixed is not None and bool(fixed.all())


def _network(request: Request) -> bool:
    return _left_to_us(request) and is_sparse(request.problem)


def _compiled_network(request: Request) -> bool:
    """Its program takes seconds to compile, which on a CPU a plain call would not earn back."""
    problem = request.problem
    worthwhile = request.traced or (request.accelerated and problem.n >= NETWORK_ORDER)
    known = problem.constraints.self_adjoint and not is_traced(problem.constraints.linear)
    return worthwhile and known and _network(request)


def _large_or_undirected(request: Request) -> bool:
    return request.problem.n >= DIRECTED_ORDER or request.problem.constraints.self_adjoint


def _holds_q(request: Request) -> bool:
    method = request.strategy.method
    tuned = isinstance(method, Newton) and method.first_stage and not method.schur_start
    return tuned and not request.warm and first_stage.applies(request.problem)


def _large_or_graded(request: Request) -> bool:
    re = request.problem.re
    graded = (np.sort(re.max() - re)[1:2] < GRADED * np.abs(re).max()).any()
    return request.problem.n > INTERIOR_ORDER or bool(graded)


def _up_to(order: int) -> range:
    return range(1, order + 1)


_SOULES = Route(
    RouteCode.SOULES,
    Turn.SEARCH,
    STRUCTURES | Kind.STATIONARY,
    _up_to(SEARCH_ORDER),
    round=lambda search, number: search.soules(number),
)

ROUTES = (
    Route(
        RouteCode.PRESCRIBED,
        Turn.OPENING,
        ITERATED,
        suits=_all_prescribed,
        final=lambda _: True,
        host=makers.prescribed,
    ),
    Route(
        RouteCode.TREE,
        Turn.OPENING,
        ITERATED,
        range(NETWORK_ORDER, MAX_ORDER + 1),
        suits=lambda request: _network(request) and not request.warm,
        host=makers.tree,
    ),
    Route(
        RouteCode.SPARSE,
        Turn.OPENING,
        STRUCTURES | ENTRIES | Kind.LINEAR,
        range(SPARSE_ORDER, MAX_ORDER + 1),
        suits=lambda request: _network(request) and request.problem.n_free > 0 and not request.warm,
        host=makers.sparse,
    ),
    Route(
        RouteCode.NETWORK,
        Turn.ATTEMPTS,
        ITERATED,
        suits=_compiled_network,
        final=lambda _: True,
        compiled=makers.compiled_network,
    ),
    Route(
        RouteCode.NETWORK,
        Turn.OPENING,
        ITERATED,
        range(NETWORK_ORDER, MAX_ORDER + 1),
        suits=_network,
        final=_large_or_undirected,
        host=makers.network,
    ),
    Route(
        RouteCode.FIRST_STAGE,
        Turn.OPENING,
        first_stage.RESPECTED | SELF_ADJOINT,
        suits=_holds_q,
        final=lambda request: isinstance(request.strategy.method, FirstStage),
        compiled=makers.held,
    ),
    _SOULES._replace(suits=_large_or_graded),
    Route(
        RouteCode.INTERIOR,
        Turn.SEARCH,
        ITERATED,
        _up_to(INTERIOR_ORDER),
        round=lambda search, number: search.interior(number),
    ),
    _SOULES._replace(suits=lambda request: not _large_or_graded(request)),
    Route(
        RouteCode.TREE,
        Turn.SEARCH,
        ITERATED,
        _up_to(SEARCH_ORDER),
        round=lambda search, number: search.tree(number),
    ),
    Route(
        RouteCode.ASSEMBLY,
        Turn.SEARCH,
        STRUCTURES,
        _up_to(SEARCH_ORDER),
        round=lambda search, number: search.assembly(number),
    ),
    Route(
        RouteCode.LESLIE,
        Turn.SEARCH,
        ENTRIES | Kind.LINEAR | Kind.IRREDUCIBLE,
        _up_to(LOCAL_ORDER),
        round=lambda search, number: search.leslie(number),
    ),
    Route(
        RouteCode.LOCAL,
        Turn.SEARCH,
        ITERATED,
        _up_to(LOCAL_ORDER),
        round=lambda search, number: search.local(number),
    ),
    Route(RouteCode.NEWTON, Turn.ATTEMPTS, ITERATED, compiled=makers.newton),
)


def routes_for(request: Request, *turns: Turn) -> list[Route]:
    """The rows that serve the request. Those of the search are looked at only on demand."""
    problem, found = request.problem, []
    for route in ROUTES:
        usable = route.turn in turns and (route.compiled is not None or not request.traced)
        usable = usable and problem.n in route.orders and problem.constraints.within(route.respects)
        if usable and route.suits(request):
            found.append(route)
            if route.final(request):
                break
    return found
