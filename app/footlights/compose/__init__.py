"""The pipeline language. It builds ordinary ADK workflows."""
