"""What quiet sounds like here: its level, shape and steps. A look → a reading."""
