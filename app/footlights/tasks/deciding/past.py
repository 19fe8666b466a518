"""Reads a context's `Conversation`, parsing only what its log has gained since this process last read it."""

from dataclasses import dataclass, field

from sqlalchemy import Connection

from footlights.events import Entry
from footlights.store import queries
from footlights.store.cache import Cache, parsed_size
from footlights.store.log import reading
from footlights.tasks.deciding.conversation import KINDS, Conversation


@dataclass
class _Known:
    conversation: Conversation = field(default_factory=Conversation)
    last: Entry | None = None
    size: int = 0


def read_past(connection: Connection, key: str | None, cache: Cache) -> Conversation:
    """The caller may change what it is given."""
    if not (key and (head := queries.head(connection, key))):
        return Conversation()
    known = cache.take(_Known, key) or _Known()
    after = known.last.position - 1 if known.last else 0
    stored = reading.unparsed(connection, key, after, until=head, kinds=KINDS)
    entries = list(map(reading.entry_of, stored))
    # A log only grows, and no key is used twice. But a database can be put back to an earlier time.
    if known.last and not (entries and entries.pop(0) == known.last):
        return read_past(connection, key, cache)
    known.conversation = known.conversation.extended(head, entries)
    if entries:
        known.last = entries[-1]
        known.size += sum(parsed_size(each.data) for each in stored[-len(entries) :])
    if known.size > cache.limit:
        return known.conversation
    past = known.conversation.copy()
    if known.last:
        cache.put(key, known, known.size)
    return past


def forget_past(key: str, cache: Cache) -> None:
    cache.take(_Known, key)
