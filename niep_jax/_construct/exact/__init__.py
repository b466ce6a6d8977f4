"""Matrices of fractions or integers whose spectrum is proved in exact arithmetic."""
