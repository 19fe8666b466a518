"""The routes, a module for each protocol."""
