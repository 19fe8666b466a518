"""Finds the sessions that ADK stored before Footlights came, and reads them as a run would have."""
