"""The shape of a pipeline, and who in it should be heard. It knows nothing of ADK or of any one run."""
