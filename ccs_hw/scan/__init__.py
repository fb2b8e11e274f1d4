"""Runs the core against receivers: channel plan, noise floor, threads, faults, result."""
