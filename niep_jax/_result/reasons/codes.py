"""The reasons for a refusal, each with its sentence."""

import enum

from niep_jax._problem.left_vectors import HINT


class Form(enum.IntFlag):
    """What a sentence must know of the problem. `{partial:text}` shows text only under a flag."""

    TRANSPOSED = 1
    NEGATED = 2
    PARTIAL = 4
    BOUNDED = 8
    RANGED = 16
    """`within` was given."""
    REGION = 32
    """`free_region` was given."""
    # The rest describe a conflict among linear conditions.
    ZEROS = 64
    """Some entries must be 0."""
    SEVERAL = 128
    """`constraints` is a list."""
    RELATIVE = 256
    """The relaxation is a share of each component of an eigenvector."""
    RAISE = 512
    REDUCE = 1024
    """The conditions to be relaxed have one limit, which must move this way."""
    STARVED = 2048
    """A state cannot draw its stationary probability from those that lead to it."""


class Reason(enum.IntEnum):
    """A code, which saved solutions hold and so never changes, and its sentence.

    `{2:value}` is the sentence's third figure, as `_Figure` in this package formats it.
    """

    template: str

    def __new__(cls, code: int, template: str = "") -> "Reason":
        member = int.__new__(cls, code)
        member._value_, member.template = code, template
        return member

    NONE = 0
    # fmt: off
    NO_PERRON_ROOT = 1, (
        "The spectral radius {0:value} must itself be an eigenvalue (Perron–Frobenius){nearest}")
    NO_EIGENVALUE_ONE = 2, "A Markov chain has eigenvalue 1{nearest}"
    OUTSIDE_UNIT_DISC = 3, (
        "A stochastic or substochastic matrix has eigenvalues of modulus at most 1, but that of "
        "{0:complex} is larger by {2:size}")
    NO_EIGENVALUE_ZERO = 4, "A {generator} has the eigenvalue 0{nearest}"
    RIGHT_HALF_PLANE = 5, (
        "A {generator}'s eigenvalues {nonpositive}, but {0:complex} is in the list")
    NOT_REAL = 6, (
        "A symmetric or reversible matrix has only real eigenvalues, but {0:complex} is complex, "
        "{2:size} off the real axis")
    NEGATIVE_TRACE = 7, (
        "The trace, the sum of the eigenvalues, is {partial:at most }{1:value}"
        "{free: with {radius}}, but a nonnegative matrix cannot have a negative trace")
    NEGATIVE_POWER_SUM = 8, (
        "The power sum s_{0:d} = Σλ^{0:d} is {partial:at most }{1:size{0:d}}"
        "{free: with {radius}}, but trace(A^{0:d}) cannot be negative")
    JLL = 9, (
        "The JLL inequality (s_{0:d}/n)^{1:d} <= s_{2:d}/n, where s_k = Σλ^k, fails by "
        "{5:size{2:d}}: {3:size{2:d}} > {4:size{2:d}}{free:, whatever the free eigenvalues are}")
    OUTSIDE_WEDGE = 10, (
        "At order {0:d} every eigenvalue obeys |Im λ| <= ({1:value} − Re λ)·cot(π/{0:d}) "
        "(Dmitriev–Dynkin), but {2:complex} is {4:size} outside that wedge")
    NOT_UNIFORM = 11, (
        "The stationary distribution of a doubly stochastic matrix is uniform on each irreducible "
        "block. The one given has at least {0:d} different values, which needs the eigenvalue 1 "
        "that many times, not {1:d}. Leave {stationary} out, or use {stochastic}")
    LINE_TOO_LARGE = 12, (
        "The {entries} of {0:line} {1:node} sum to {2:entry}, past {3:entry} by {4:g}")
    LINE_TOO_SMALL = 13, (
        "The {entries} of {0:line} {1:node} sum to {2:entry}, and none is left free to bring it "
        "to {3:entry}: a miss of {4:g}")
    NOT_STATIONARY = 14, (
        "Weighted by the stationary distribution, {0:line} {1:node} must sum to {3:entry}, but its "
        "{entries} give {2:entry}: a miss of {4:g}")
    NOT_BALANCED = 15, (
        "Entry {0:position} is at least {2:entry} and its mirror image at most {3:entry}, which "
        "breaks detailed balance, π_i·C_ij = π_j·C_ji")
    UNBALANCED_ROW = 16, (
        "With the entries that detailed balance mirrors into it, row {0:node} sums to at {1:side} "
        "{2:entry}, not {3:entry}")
    ABSCISSA_NOT_REAL = 17, (
        "In a Metzler matrix the largest real part, {0:value}, must itself be an eigenvalue "
        "(Perron–Frobenius){nearest}")
    VARIANCE = 18, (
        "The JLL inequality s_1² <= n·s_2 fails by {3:size2}: s_1² = {1:size2} and {0:d}·s_2 = "
        "{2:size2}, where s_k = Σλ^k")
    NEWTON = 19, (
        "Newton's inequality c_k² >= c_(k−1)·c_(k+1) (Holtz) fails at k = {0:d}: {2:size{1:d}} < "
        "{3:size{1:d}}, where c_k is the mean product of k of the values {4:value} − λ")
    KARPELEVICH = 20, (
        "{0:complex} is outside the Karpelevich region for order {2:d} and Perron root {3:value}: "
        "at its angle the modulus is at most {4:size}, which it exceeds by {5:size}")
    MISSING_ROTATION = 21, (
        "The eigenvalues of largest modulus are {0:value} times whole groups of roots of unity "
        "(Frobenius), so {1:complex} needs {3:complex} too, which is not in the list")
    UNEQUAL_CLASSES = 22, (
        "{period}. Its classes then have equal size, but {0:d} does not divide {1:d}")
    HEAVY_STATE = 23, (
        "{period}. Each class then has probability 1/{0:d}, but one state alone has {1:g}")
    NOT_PERIODIC = 24, (
        "{period}. Its spectrum is then unchanged by a rotation through 1/{0:d} of a turn and "
        "Σλ^{1:d} = 0, but the list gives {2:size{1:d}}")
    NO_SPLIT = 25, (
        "The Perron root {0:value} occurs {1:d} times, so the matrix is reducible and the list "
        "must split into {1:d} realizable lists with one copy each. In every split, some part has "
        "a negative power sum or breaks s_1² <= n·s_2")
    LAFFEY_MEEHAN = 26, (
        "At trace 0, order {1:d} needs {2:d}·s_4 >= s_2², where s_k = Σλ^k (Laffey–Meehan). That "
        "fails by {5:size4}: {3:size4} < {4:size4}. The trace, {0:value}, cannot make up for it")
    LAFFEY_MEEHAN_FIVE = 27, (
        "At trace 0, order 5 needs 12·s_5 − 5·s_2·s_3 + 5·s_3·√(4·s_4 − s_2²) >= 0, where s_k = "
        "Σλ^k (Laffey–Meehan), but it is {1:size5}. The trace, {0:value}, cannot make up for it")
    MCDONALD_NEUMANN = 28, (
        "{five} λ_2 + λ_5 <= trace (McDonald–Neumann). That fails by {2:size}: {0:value} > "
        "{1:value}")
    LOEWY_SPECTOR = 29, (
        "{five} λ_3 <= trace once the trace is at least λ_1/2 (Loewy–Spector). That fails by "
        "{2:size}: {0:value} > {1:value}")
    PERFECT_MIRSKY = 30, (
        "A doubly stochastic matrix of order 3 with real eigenvalues 1 >= λ_2 >= λ_3 has "
        "2 + λ_2 + 3·λ_3 >= 0 (Perfect–Mirsky), but that is {0:value}")
    TRACE_OUT_OF_BOUNDS = 31, "The {entries} {trace}"
    TRACE_AGAINST_STATIONARY = 32, "The stationary weights {trace}"
    SQUARES_OUT_OF_BOUNDS = 33, (
        "The {entries} make trace(A²) = Σ A_ij·A_ji at {0:end} {1:size2}, but Σλ² is "
        "{partial:at best }{2:size2}")
    ROOT_OUT_OF_BOUNDS = 34, (
        "The {entries} make the Perron root at {0:side} {1:entry}, but the list makes it "
        "{partial:at best }{2:value}: a miss of {3:size}")
    LINEAR_OUT_OF_BOUNDS = 35, (
        "The entries' signs and bounds keep a row of {constraints} from being met: the one whose "
        "first term is entry {0:position}, which they miss by {2:g} times its largest coefficient")
    REPEATED_ROOT = 36, (
        "{irreducible} makes the eigenvalue {0:value} simple (Perron–Frobenius), but the list has "
        "it {1:d} times, to working precision")
    NOT_CONNECTED = 37, (
        "{irreducible} needs a strongly connected pattern, but no path leads from node {0:path}")
    EMPTY_LINE = 38, (
        "Node {1:node} is isolated or a dead end: no entry of its {0:line} may be nonzero, so they "
        "cannot sum to {2:entry}")
    ISOLATED_NODE = 39, (
        "Node {0:node} is isolated or on no cycle, so its diagonal entry, here {4:entry} at best, "
        "is an eigenvalue{nearest}")
    DISCONNECTED = 40, (
        "The pattern is disconnected: {0:d} groups of nodes have no way out, such as those of "
        "{1:node} and {2:node}{isolated}. Each gives the eigenvalue {3:value}, but its "
        "multiplicity in the list is {4:d}")
    NO_MIRROR_IMAGE = 41, "{bipartite}, but {0:value} is in the list and {1:value} is not"
    ODD_POWER_SUM = 42, (
        "{bipartite} and Σλ^{0:d} = 0, but the list gives {partial:at least }{1:size{0:d}}")
    NOT_BIORTHOGONAL = 43, (
        "Left and right eigenvectors of different eigenvalues are orthogonal, but the "
        "{0:hand} one for {1:complex} and the other for {3:complex} make an angle of cosine {5:g}")
    NOT_ORTHOGONAL = 44, (
        "Eigenvectors of a symmetric matrix for different eigenvalues are orthogonal, as are a "
        "reversible one's when weighted by π, but those for {1:complex} and {3:complex} are not")
    AGAINST_PERRON_VECTOR = 45, (
        "The {0:hand} eigenvector for {1:complex} must be orthogonal to the known Perron vector "
        "of the other side (all ones, or π), but they make an angle of cosine {5:g}")
    POSITIVE_VECTOR = 46, (
        "The {0:hand} eigenvector for {1:value} has entries of one sign, which needs the "
        "eigenvalue to be {2:value} or {negated:less}{standard:more} (Perron–Frobenius)")
    MIXED_PERRON_VECTOR = 47, (
        "The eigenvalue {1:value} is a simple Perron root, so its {0:hand} eigenvector has "
        "entries of one sign (Perron–Frobenius), but the one given has both")
    SECOND_PERRON_VECTOR = 48, (
        "The eigenvalue {1:value} is simple and its {0:hand} eigenvector is known (all ones, or "
        "π), but the one given is no multiple of that")
    VECTOR_OUT_OF_BOUNDS = 49, (
        "The {entries} of {0:line} {1:node} contradict the {0:hand} eigenvector for {2:value}")
    CONFLICT = 50  # its sentence is made in `conflicts`
    SCHUR_HORN = 51, (
        "The {1:d} {0:rank} diagonal entries sum to at {0:side} {2:value}, but the {1:d} {0:rank} "
        "eigenvalues to {partial:at best }{3:value}. The diagonal of a symmetric or reversible "
        "matrix is majorized by its spectrum (Schur–Horn), and that fails by {4:size}")
    REGION_BEYOND_ROOT = 52, (
        "No eigenvalue has a modulus above the Perron root, which is at most {1:value}, but "
        "{radius} holds none below {0:size}")
    REGION_RIGHT_OF_ROOT = 53, (
        "No eigenvalue has a real part {negated:below}{standard:above} {1:value} "
        "(Perron–Frobenius), but {radius} {negated:ends}{standard:begins} at {0:value}")
    NO_REAL_POINT = 54, (
        "{radius} holds no real number, but a free eigenvalue must be real{1:if, since there are "
        "{0:d} and complex ones come in pairs}")
    UNCONJUGATED = 55, (
        "The left eigenvectors contradict the other conditions, but their conjugates would not. "
        + HINT)
    NO_ROOT_IN_REGION = 56, (
        "The spectral radius of a nonnegative matrix is itself an eigenvalue (Perron–Frobenius), "
        "but {radius} holds no real number >= 0")
    # fmt: on


WHATEVER_THE_SPECTRUM = {
    *(Reason.LINE_TOO_LARGE, Reason.LINE_TOO_SMALL, Reason.NOT_STATIONARY, Reason.NOT_BALANCED),
    *(Reason.UNBALANCED_ROW, Reason.LINEAR_OUT_OF_BOUNDS, Reason.NOT_CONNECTED, Reason.EMPTY_LINE),
    *(Reason.CONFLICT, Reason.UNCONJUGATED, Reason.NO_REAL_POINT, Reason.NO_ROOT_IN_REGION),
}
"""The reasons that other eigenvalues would not mend, or whose sentence says what would."""

PHRASES = {
    "{nearest}": ", but the nearest in the list is {1:complex}, {3:size} away"
    "{free:, and {radius} keeps it from the free ones}",
    "{period}": "A simple eigenvalue 1 makes this chain irreducible, and {0:d} eigenvalues of "
    "modulus 1 give it period {0:d}",
    "{five}": "A symmetric or reversible matrix of order 5, with eigenvalues in falling order, has",
    "{trace}": "make the trace at {0:side} {1:entry}, but the eigenvalues sum to "
    "{partial:at best }{2:value}: a miss of {3:size}",
    "{bipartite}": "The pattern is bipartite and has no loops, so the spectrum is symmetric "
    "about 0",
    "{isolated}": "{5:if, the first of which is isolated}",
}
"""Parts of the sentences above."""

WITHOUT_FIGURES = (
    "Call check for the reason.",
    "The spectral radius is not in the list, as the Perron–Frobenius theorem requires.",
    "A Markov chain has the eigenvalue 1, and the list does not.",
    "An eigenvalue has modulus above 1, which no Markov chain allows.",
    "A generator has the eigenvalue 0, and the list does not.",
    "An eigenvalue has a positive real part, which no generator allows.",
    "A symmetric or reversible matrix has real eigenvalues, and the list has complex ones.",
    "The eigenvalues sum to a negative trace.",
    "A power sum of the eigenvalues is negative, yet it is the trace of a power of the matrix.",
    "The power sums break a JLL inequality, s_k^m <= n^(m-1)·s_km.",
    "An eigenvalue lies outside the Dmitriev–Dynkin wedge for a matrix of this order.",
    "A doubly stochastic matrix with a simple eigenvalue 1 has a uniform stationary distribution.",
    "The prescribed entries of a row or column sum past its total (1, or 0 for a generator).",
    "A row or column is prescribed in full and falls short of its total (1, or 0 for a generator).",
    "The prescribed entries contradict the stationary distribution.",
    "The prescribed entries contradict detailed balance.",
)
"""By code, for the pickled solutions that hold no figures."""
