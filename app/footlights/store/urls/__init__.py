"""Reads the URLs of PostgreSQL and Redis as hosts hand them out. No error here quotes one."""
