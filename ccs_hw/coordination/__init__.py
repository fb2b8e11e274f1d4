"""Chooses sets of free channels that are clear of intermodulation."""
