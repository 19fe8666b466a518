"""A context's log: one writer at a time, under a lease, and any number of readers."""
