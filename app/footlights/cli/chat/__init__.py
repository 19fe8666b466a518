"""`footlights chat`."""
