"""Has a release store some conversations, and keeps its database and what it served from it."""
