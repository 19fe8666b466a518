"""All that touches ADK: finding pipelines, reading their shape, running them and reading their events."""
