"""Estimates the noise floor of a sweep file, which has levels in decibels and no samples."""
