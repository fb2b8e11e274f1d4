"""What a scan says of itself: event types, ZeroMQ publisher and subscriber, journal."""
