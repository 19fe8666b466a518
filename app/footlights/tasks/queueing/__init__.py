"""`on_busy = "enqueue"`: messages that are stored, wait for their context, and start in order."""
