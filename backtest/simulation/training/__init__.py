"""Hedges that are trained to minimise the run's objective."""
