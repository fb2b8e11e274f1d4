"""Divides each look by the noise floor, and flags what cannot be trusted. See `normaliser.py`."""
