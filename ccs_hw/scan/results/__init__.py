"""Verdicts → signals, occupancy, events and the result."""
