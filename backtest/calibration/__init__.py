"""Curves and parameters fitted to quotes."""
