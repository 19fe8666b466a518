"""Decides what a reader may have. Every stream, replay, history and description goes through here."""
