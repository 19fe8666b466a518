"""A context as a client of ADK's API sees it: a session with state and artifacts, changed between tasks."""
