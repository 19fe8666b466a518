from tests.topology.inference.conftest import run

__all__ = ["run"]
