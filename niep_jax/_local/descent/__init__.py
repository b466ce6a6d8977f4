"""Choosing among the solutions: a descent on the host that never leaves them.

loop         project the gradient, step, restore, compare
rules        where to step: L-BFGS on the active face, or an optax optimiser
spreading    free eigenvalues that merge at their bound
solutions    the local method's equations, with clusters of eigenvalues kept together
projection   the local method's step, solved to full accuracy
blocks       the bound on a cluster of free eigenvalues
"""
