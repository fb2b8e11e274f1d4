"""The search: evidence, stopping rules and policies. It has no I/O, clock, thread or frequency."""
