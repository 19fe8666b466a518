"""Loads agent folders: their code, `.env`, `footlights.toml` and `flow.json`."""
