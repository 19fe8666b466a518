"""Reads ADK's events as ours: replies, tool calls, pauses, files and failures."""
