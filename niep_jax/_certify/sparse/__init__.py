"""The judge for a sparse matrix, which sees a few extreme eigenvalues and forms no n×n array.

pairs            the block eigensolver, which the local method uses too
preconditioners  SciPy's sparse LU, or a Chebyshev iteration on the host or on a device
counting         that no further eigenvalue lies beyond a bound
perron           the Perron root of a directed network, and bounds that enclose it
spectrum         a matrix's extreme eigenvalues, compared with those asked for
judge            the faults of a matrix, and its `Solution`
"""
