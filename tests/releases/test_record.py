"""The recorder runs only at a release, so these keep it working in between."""

import pytest

from tests.releases import RELEASES, record
from tests.releases.storage import dumps, replies
from tests.releases.surface import names


def test_it_finds_names_that_are_exported_and_names_that_are_only_documented():
    paths = set(names.public_paths())
    assert {"footlights.emit.file", "footlights.client.events.Event", "footlights.logs.current_ids"} <= paths
    assert not {"footlights.toml", "footlights.client.events.BaseModel"} & paths


def test_todays_database_can_be_recorded_and_restored(tmp_path):
    files = record.stored()
    for name, text in files.items():
        (tmp_path / name).write_text(text, "utf-8")
    dumps.restore(tmp_path, f"sqlite:///{tmp_path}/copy.db")
    assert dumps.rows(tmp_path / "copy.db") == files["rows.sql"]
    assert {reply[0]["status"] for _, reply in replies.loads(files["replies.txt"])} == {200}


def test_a_release_is_not_recorded_again():
    with pytest.raises(SystemExit, match="only once"):
        record.main([RELEASES[0].name])
