"""Each protocol parses a request into a `Turn` and encodes events as frames. No I/O happens here."""
