"""Recorded markets, replayed on the same clock."""
