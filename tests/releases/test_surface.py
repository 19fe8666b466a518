"""A program written against a release keeps working in every later one."""

import pytest

from tests.releases import RELEASES, surface
from tests.releases.surface import listing, python, schemas


@pytest.fixture(scope="module", params=RELEASES, ids=lambda folder: folder.name)
def released(request):
    return listing.loads((request.param / "surface.txt").read_text("utf-8"))


@pytest.fixture(scope="module")
def today(released):
    return surface.extract(python.pinned_paths(released))


def test_all_that_a_release_offered_is_still_offered(released, today):
    found = listing.breaks(released, today)
    assert not found, "\n".join(found)


@pytest.mark.parametrize(
    "item",
    [
        "python footlights.Gateway > hooks",
        "python footlights.Step > .__rshift__",
        "python footlights.client.Task > .last_event_id",
        "python footlights.client.events.ContentDelta > delta",
        "python footlights.protocols.looopy.models.ContentDelta",
        "python footlights.logs.current_ids",
        "variable FOOTLIGHTS_DATABASE_URL",
        "toml > nodes > * > mode",
        "command footlights serve > --reload",
        "route GET /pipelines/{name}/contexts > query limit",
        "route POST /pipelines/{name}/tasks > body > contextId",
        "a2a GetTask",
        "metric footlights_tasks_total",
        "stored Voice > held",
    ],
)
def test_the_loss_of_each_kind_of_item_is_noticed(released, today, item):
    without = {each: traits for each, traits in today.items() if each != item}
    assert f"{item}: gone" in listing.breaks(released, without)


def test_a_name_that_cannot_be_imported_is_gone():
    released = listing.loads("python footlights.Gone\npython footlights.gone.name\n")
    today = dict(python.items(python.pinned_paths(released)))
    assert listing.breaks(released, today) == [f"{item}: gone" for item in released]


async def awaited(a, /, b, c=1, *, d=2): ...


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        (lambda a, /, b, c=1, e=3, *, d=2, f=4: None, []),
        (lambda renamed, b=0, c=1, d=2: None, []),
        (lambda a, /, b, c=1: None, ["f > d: gone"]),
        (lambda a, /, b, renamed=1, *, d=2: None, ["f > c: gone"]),
        (lambda a, /, b, e=3, c=1, *, d=2: None, ["f > c: no longer position 2"]),
        (lambda a, /, b, *, c=1, d=2: None, ["f > c: no longer position 2"]),
        (lambda a, /, b, c=1, *, d=2, e: None, ["f > e: newly required"]),
        (lambda a, /, b, c, *, d=2: None, ["f > c: no longer default 1", "f > c: newly required"]),
        (lambda a, /, b, c=5, *, d=2: None, ["f > c: no longer default 1"]),
        (awaited, ["f: no longer sync"]),
    ],
)
def test_a_signature_may_only_grow(later, expected):
    released = listing.dumps(dict(python.describe("f", lambda a, /, b, c=1, *, d=2: None)))
    assert listing.breaks(listing.loads(released), dict(python.describe("f", later))) == expected


@pytest.mark.parametrize(
    ("properties", "required", "expected"),
    [
        ({"mode": {"enum": ["a", "b", "c"]}, "new": {}}, [], []),
        ({"mode": {"enum": ["a"]}}, [], ["body > mode: no longer takes 'b'"]),
        ({"mode": {"enum": ["a", "b"]}, "new": {}}, ["new"], ["body > new: newly required"]),
    ],
)
def test_a_schema_may_only_grow(properties, required, expected):
    def listed(**schema):
        return {"body": [], **dict(schemas.keys("body", {"type": "object", **schema}, {}))}

    released = listed(properties={"mode": {"enum": ["a", "b"]}})
    assert listing.breaks(released, listed(properties=properties, required=required)) == expected
