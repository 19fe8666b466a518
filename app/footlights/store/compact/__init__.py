"""Keeps rows small: what is big is stored once as blobs, and the rest is compressed."""
