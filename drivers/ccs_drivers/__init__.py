"""Receivers that turn radios, recordings, pipes and a simulation into energy measurements."""
