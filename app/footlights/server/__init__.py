"""HTTP: the gateway, its routes and its streams."""
