"""Compiling kernels with Numba, and what they are made of."""
