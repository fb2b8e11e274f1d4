"""The detection stage: readings in, verdicts and their reasons out. Start at `bank.py`."""
