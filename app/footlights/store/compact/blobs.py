"""Stores each blob once for a user of a pipeline, for as long as a log, a session or an artifact holds it."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from hashlib import sha256
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, delete, insert, select

from footlights.errors import StoreError
from footlights.store.compact import references
from footlights.store.compact.references import MARK, Cutter
from footlights.store.databases.base import take_turns
from footlights.store.schema import blob_holders, blobs

HEAVY_BYTES = 512 * 1024
"""More than this is prepared in a thread, and its blobs are written ahead, this much in a transaction."""

_AT_ONCE = 500
_WANTED = blobs.c.digest.in_(bindparam("digests", expanding=True))
_OF_BLOB = blob_holders.c.digest == blobs.c.digest
_READ = select(blobs.c.digest, blobs.c.data).where(_WANTED)
_KNOWN = (
    select(blobs.c.digest, blob_holders.c.holder)
    .outerjoin(blob_holders, _OF_BLOB & (blob_holders.c.holder == bindparam("holder")))
    .where(_WANTED)
)
_LET_GO = (
    delete(blob_holders).where(blob_holders.c.holder == bindparam("holder")).returning(blob_holders.c.digest)
)
_DELETE_UNHELD = delete(blobs).where(_WANTED, ~select(blob_holders.c.digest).where(_OF_BLOB).exists())


class Holder(NamedTuple):
    """Something whose rows refer to blobs, and are deleted together."""

    pipeline: str
    user: str
    name: tuple[str, ...]

    @classmethod
    def log(cls, pipeline: str, user: str, context_key: str) -> "Holder":
        return cls(pipeline, user, ("log", context_key))

    @classmethod
    def upload(cls, pipeline: str, user: str, context_key: str) -> "Holder":
        """Holds an artifact's blobs until it has a row, so those of a failed save go with the context."""
        return cls(pipeline, user, ("upload", context_key))

    @classmethod
    def session(cls, app: str, user_id: str, session_id: str) -> "Holder":
        return cls(app, user_id, ("session", session_id))

    @classmethod
    def artifact(cls, app: str, user_id: str, session_id: str, name: str) -> "Holder":
        return cls(app, user_id, ("artifact", session_id, name))

    @property
    def id(self) -> str:
        return sha256(ascii(tuple(self)).encode()).hexdigest()[:32]

    def cutter(self) -> Cutter:
        return Cutter(ascii((self.pipeline, self.user)))


def keep(connection: Connection, holder: Holder, wanted: Mapping[str, bytes]) -> None:
    """Call this in the transaction that writes the rows which refer to them."""
    if not wanted:
        return
    _lock(connection, holder)
    holder_id = holder.id
    for digests in _groups(wanted):
        known = dict(connection.execute(_KNOWN, {"digests": digests, "holder": holder_id}).all())
        if new := [{"digest": each, "data": wanted[each]} for each in digests if each not in known]:
            connection.execute(insert(blobs), new)
        if unheld := [{"digest": each, "holder": holder_id} for each in digests if not known.get(each)]:
            connection.execute(insert(blob_holders), unheld)


def release(connection: Connection, holder: Holder) -> None:
    """Call this before deleting the holder's rows, so that none is added in between and loses its blobs."""
    _lock(connection, holder)
    for digests in _groups(connection.scalars(_LET_GO, {"holder": holder.id}).all()):
        connection.execute(_DELETE_UNHELD, {"digests": digests})


def portions(wanted: Mapping[str, bytes]) -> Iterator[dict[str, bytes]]:
    portion: dict[str, bytes] = {}
    size = 0
    for digest, data in wanted.items():
        portion[digest] = data
        if (size := size + len(data)) >= HEAVY_BYTES:
            yield portion
            portion, size = {}, 0
    if portion:
        yield portion


def restored(connection: Connection, texts: Iterable[str]) -> list[str]:
    """Each text as it was before it was cut."""
    texts = list(texts)
    cut = {text: text.encode() for text in texts if MARK in text}
    found: dict[str, bytes] = {}
    while wanted := {digest for data in cut.values() for digest in references.digests_in(data)}:
        for digests in _groups(wanted - found.keys()):
            found.update(connection.execute(_READ, {"digests": digests}).all())
        if not wanted <= found.keys():
            raise StoreError  # Their holder has been deleted since its rows were read.
        cut = {text: references.filled(data, found) for text, data in cut.items()}
    whole = {text: data.decode() for text, data in cut.items()}
    return [whole.get(text, text) for text in texts] if whole else texts


def _lock(connection: Connection, holder: Holder) -> None:
    """Or one transaction could delete a blob that another has just found to be there."""
    take_turns(connection, blobs.name, holder.pipeline, holder.user)


def _groups(digests: Collection[str]) -> Iterator[list[str]]:
    listed = list(digests)
    return (listed[start : start + _AT_ONCE] for start in range(0, len(listed), _AT_ONCE))
