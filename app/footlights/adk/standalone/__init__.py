"""Visibility on a bare `Runner`, without the gateway: a plugin that annotates events, and a filter."""
