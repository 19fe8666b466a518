"""A task's life, from a request to an outcome. Routes call `service`, `contexts` and `editing`."""
