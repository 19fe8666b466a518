"""Records the `footlights` that is imported as a release: `python -m tests.releases.record VERSION`."""

import re
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import footlights
from tests.releases import FOLDER, surface
from tests.releases.storage import conversations, dumps, replies
from tests.releases.storage.pipelines import Program
from tests.releases.surface import listing, names
from tests.support.services import empty_postgres


def recording():
    """The text of each of a release's files."""
    files = {"surface.txt": listing.dumps(surface.extract(names.public_paths()))}
    with empty_postgres() as url, Program().serving(url):
        files["schema.postgresql.sql"] = dumps.postgresql_schema(url)
    return files | stored()


def stored():
    """The files that come from holding the conversations, which is done on SQLite."""
    with TemporaryDirectory() as folder:
        path = Path(folder) / "footlights.db"
        with Program(outage=True).serving(f"sqlite:///{path}") as clients:
            conversations.hold(clients)
        files = {"schema.sqlite.sql": dumps.sqlite_schema(path), "rows.sql": dumps.rows(path)}
        with Program().serving(f"sqlite:///{path}") as clients:
            asked = replies.requests(clients)
            files["replies.txt"] = replies.dumps(
                (each, replies.ask(clients[each["pipeline"]], each)) for each in asked
            )
    return files


def main(arguments):
    if len(arguments) != 1 or not re.fullmatch(r"\d[\w.]*", arguments[0]):
        sys.exit("Give the release's version, as in: python -m tests.releases.record 0.2.0")
    folder = FOLDER / arguments[0]
    if folder.exists():
        sys.exit(f"{folder} exists, and a release is recorded only once.")
    files = recording()
    folder.mkdir()
    for name, text in files.items():
        (folder / name).write_text(text, "utf-8")
    print(f"Recorded {Path(footlights.__file__).parent} in {folder}.")


if __name__ == "__main__":
    main(sys.argv[1:])
