"""All that touches ADK: loading pipelines, reading their shape, running them and reading their events."""
