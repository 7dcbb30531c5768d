"""Hedging strategies."""
