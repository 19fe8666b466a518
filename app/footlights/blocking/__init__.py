"""Keeps synchronous code and large values from stalling the event loop, and reports code that still does."""
