"""Keeps contexts, their logs and ADK's data in SQLite or PostgreSQL."""
