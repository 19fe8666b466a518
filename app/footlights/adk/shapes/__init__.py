"""Reads an ADK root, without running it, as the tree of nodes that `topology` reasons about."""
