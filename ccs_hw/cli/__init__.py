"""The commands: parse, call, print. Heavy imports wait until the flags are read."""
