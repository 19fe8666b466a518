"""Writes inference's guesses into `footlights.toml`, and leaves all that is there as it was."""

from collections.abc import MutableMapping, Sequence
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import InlineTable, Item

from footlights.errors import ConfigError
from footlights.text import keyword
from footlights.text_files import read_text, save_text
from footlights.topology.checks.findings import Finding, Setting

_REVIEW = {
    "hidden_deliverable": 'Review this guess. Write "show" if the user should read it.',
    "unknown_order": 'Review this guess. Write "hide" if it is not for the user.',
    "guessed_result": "Review this guess. It names the agent whose last text is a loop's answer.",
    "second_message": 'Review this guess. Write "replace" if the callback rewrites the reply.',
    "not_streamed": "Review this guess. Write true if nothing is ever removed from the reply.",
}
_Table = MutableMapping[str, Any]


def write_guesses(file: Path, findings: Sequence[Finding]) -> list[Setting]:
    """Gives the lines that were added. With no guesses, the file is not touched."""
    guessed = [(finding.guess, _REVIEW[finding.code]) for finding in findings if finding.guess]
    if guessed:
        try:
            document = tomlkit.parse(read_text(file) if file.exists() else "")
            for setting, note in guessed:
                _add(document, setting, note)
            save_text(file, tomlkit.dumps(document))
        except OSError as error:
            raise ConfigError(f"Cannot write {file}: {error.strerror}.") from error
    return [setting for setting, _ in guessed]


def _add(document: tomlkit.TOMLDocument, setting: Setting, note: str) -> None:
    if setting.node is None:
        _add_results(document, setting, note)
        return
    nodes = document.setdefault(_spelling(document, "nodes"), tomlkit.table())
    entry = nodes.get(setting.node)
    if isinstance(entry, MutableMapping):
        _put(entry, setting.key, setting.value, note, inline=isinstance(nodes, InlineTable))
    elif setting.key == "mode":
        _put(nodes, setting.node, setting.value, note)
    else:
        table = tomlkit.inline_table()
        table.update(({} if entry is None else {"mode": str(entry)}) | {setting.key: setting.value})
        _put(nodes, setting.node, table, note)


def _add_results(document: tomlkit.TOMLDocument, setting: Setting, note: str) -> None:
    key = _spelling(document, setting.key)
    there = document.get(key, [])
    known = [str(there)] if isinstance(there, str) else list(there)
    wanted = setting.value if isinstance(setting.value, tuple) else (setting.value,)
    new = [name for name in wanted if name not in [each.strip() for each in known]]
    if isinstance(there, list) and key in document:
        there.extend(new)
    else:
        _put(document, key, [*known, *new] if known or len(new) > 1 else new[0], note)


def _put(table: _Table, key: str, value: Any, note: str, *, inline: bool = False) -> None:
    item, old = tomlkit.item(value), table.get(key)
    has_comment = isinstance(old, Item) and old.trivia.comment
    if not (inline or has_comment or isinstance(table, InlineTable)):  # A comment cannot go inside braces.
        item.comment(note)
    table[key] = item


def _spelling(table: _Table, key: str) -> str:
    """The file's own spelling of a key, such as `Nodes`."""
    return next((each for each in table if keyword(each) == key), key)
