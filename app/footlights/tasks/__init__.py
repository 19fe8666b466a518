"""A task's life, from a message to an outcome, and what each reader may see of it."""
