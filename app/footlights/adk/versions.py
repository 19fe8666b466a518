"""Which version of ADK is running, and which ones CI tests."""

from google.adk import version

TESTED = ("2.15.0", "2.17.1")
"""The oldest that we allow, as in the Makefile, and the one in constraints.txt."""


def running() -> str:
    """That of the imported code. The installed package's metadata may describe another copy."""
    return version.__version__
