"""Translates between each wire protocol and our own types, with no I/O.

Every protocol's folder has a `request.py`, which reads a request as a `Turn`, and an `encoder.py`.
"""
