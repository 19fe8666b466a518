"""The skeletons of public pipelines give the same on a bare runner as in the gateway."""

import tomllib

import pytest

from footlights import filter_events
from tests.support.bare import Bare, dump

from .corpus import CASES
from .test_corpus import CORRECTIONS


@pytest.mark.parametrize("name", CASES)
async def test_each_is_right_once_corrected(name):
    case = CASES[name]
    bare = Bare(case.build(), **tomllib.loads(CORRECTIONS.get(name.partition("__")[0], "")))

    sent = dump([event async for event in filter_events(bare.events("hello"))])

    assert [marker for marker in case.show if marker not in sent] == []
    assert [marker for marker in case.hush if marker in sent] == []
