import pytest

import footlights

pytest.register_assert_rewrite("tests.topology.inference.examples")


@pytest.fixture
def run(serve):
    """`run(root, **marks)` serves a pipeline and gives one turn's stream."""
    return lambda root, **marks: serve(footlights.Pipeline(root, **marks)).say()
