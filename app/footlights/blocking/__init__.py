"""Keeps the author's synchronous code from stalling the event loop, and reports the code that still does."""
