"""Readings → verdicts and their reasons: once, or of changes."""
