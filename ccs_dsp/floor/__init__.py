"""Estimates the shape of a receiver's noise floor from an averaged spectrum."""
