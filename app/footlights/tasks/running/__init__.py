"""Starts a task, runs it in this process, and ends its log in order."""
