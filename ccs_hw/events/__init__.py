"""A scan's events: their types, and their transport by ZeroMQ, MQTT and the journal."""
