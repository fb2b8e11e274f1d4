"""The search itself: evidence, questions and policies. No I/O, clock, thread or hertz."""
