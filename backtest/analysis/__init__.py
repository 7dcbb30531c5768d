"""Runs, results, statistics, studies, plots and the report."""
