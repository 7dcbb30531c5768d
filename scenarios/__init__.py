"""Scenario files and the command line."""

from scenarios.loading import library, load

__all__ = ["library", "load"]
