"""Lists what a program may rely on, and compares one such list with another."""

from tests.releases.surface import command, formats, http, python


def extract(paths):
    """The surface of the `footlights` that is imported, with the Python names at these dotted paths."""
    items = [
        *python.items(paths),
        *formats.settings(),
        *formats.config_keys(),
        *command.items(),
        *http.items(),
        *formats.stored_events(),
    ]
    return dict(items)
