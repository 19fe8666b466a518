"""Serves pipelines over HTTP: the gateway, its routes and its streams."""
