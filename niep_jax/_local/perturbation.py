"""How eigenvalues move to first order, for the local method and for derivatives.

With right eigenvectors X and left ones Y = X⁻¹, a change dC moves a simple eigenvalue by
(Y dC X)ᵢᵢ. The copies of a repeated one are not differentiable one by one, so the entries
(Y dC X)ᵢⱼ between them are held at 0 too (Friedland, Nocedal and Overton). That also keeps them
from forming a Jordan block.
"""

from collections.abc import Callable

from niep_jax._problem.arrays import Dense, Real


def copies(re: Dense, im: Dense, slack: Real) -> Dense:
    """Marks the entries of Y dC X that count: those whose two eigenvalues are within `slack`."""
    return (re[:, None] - re[None, :]) ** 2 + (im[:, None] - im[None, :]) ** 2 <= slack**2


def first_order(
    product: Callable[[Dense, Dense], Dense], left: tuple[Dense, Dense], right: tuple[Dense, Dense]
) -> Dense:
    """Re(y dC x) for vectors in real and imaginary parts, from the `product` for real vectors.

    The entries of a conjugate pair are conjugate, so one real number for each of the two says all,
    if the vectors' phases make those numbers independent.
    """
    found = product(left[0], right[0])
    found -= product(left[1], right[1])
    return found
