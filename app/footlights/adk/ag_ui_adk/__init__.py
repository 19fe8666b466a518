"""Runs agents that were written for the package ag-ui-adk. Only they, and A2UI, need it installed."""
