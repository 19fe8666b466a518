"""A2A 1.0 over JSON-RPC: a task, its status and its artifacts."""
