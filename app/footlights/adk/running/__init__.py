"""Runs a pipeline on ADK's `Runner`, and follows the run from node to node."""
