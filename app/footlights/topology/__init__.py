"""The shape of a pipeline, and who in it should be heard. Pure: no ADK and no database."""
