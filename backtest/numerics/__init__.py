"""Curves, compiled kernels, quadrature and grids."""
