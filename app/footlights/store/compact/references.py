"""Replaces the big parts of JSON text with references to blobs, and puts them back.

A reference is `MARK`, a letter that says how the blobs were written, their digests, and `_END`. JSON text
never has a bare control character, so nothing that a user or a model writes can pass for one.
"""

import heapq
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from hashlib import sha256

from pybase64 import b64decode, b64encode, b64encode_as_string
from pydantic_core import to_json

from footlights.store.compact.pieces import pieces_of

MARK = "\x01"
WORTH_A_BLOB = 1024
"""Anything shorter stays in its row."""

_END = "\x02"
_REFERENCE = re.compile(b"\x01(.)([^\x02]*)\x02")
_TEXT, _BASE64, _URL_SAFE = b"t", b"b", b"u"
_ALPHABETS = {_BASE64: b"+/", _URL_SAFE: b"-_"}
_DIGEST_LENGTH = 24
_LONGEST_REFERENCE = 200
_FILE_PIECE = 32 * 1024
"""The base64 of one `ArtifactChunk`, so that a file has the same blobs whether it is whole or in chunks."""
_SAMPLE = re.compile(b"[A-Za-z0-9+/_-]{%d}" % (WORTH_A_BLOB // 2))
_SMALL_MEMBERS, _SMALL_BYTES = 32, 512


class Cutter:
    """Collects blobs. Each digest covers `owner`, so two owners never share one."""

    def __init__(self, owner: str) -> None:
        self.blobs: dict[str, bytes] = {}
        self._hash = sha256(owner.encode())

    def cut(self, text: str, recurring: Iterable[object] = ()) -> str:
        """Take out files, and the JSON of values that are likely to be stored again, in `text`'s order."""
        data, done, kept = text.encode(), 0, []
        for stretch in _all_stretches(recurring):
            if (start := data.find(stretch, done)) < 0:
                break
            kept += [self._without_files(data[done:start]), self._as_text(self._without_files(stretch))]
            done = start + len(stretch)
        return b"".join([*kept, self._without_files(data[done:])]).decode()

    def _as_text(self, data: bytes) -> bytes:
        """A long list of digests goes into blobs too, so an unchanged value costs little at any size."""
        while len(data) > _LONGEST_REFERENCE:
            data = self._reference(_TEXT, pieces_of(data))
        return data

    def _without_files(self, data: bytes) -> bytes:
        done, kept = 0, []
        for start, end in _base64_spans(data):
            is_standard = data.find(b"+", start, end) >= 0 or data.find(b"/", start, end) >= 0
            form = _BASE64 if is_standard else _URL_SAFE
            if pieces := _decoded(memoryview(data)[start:end], _ALPHABETS[form]):
                kept += [data[done:start], self._reference(form, pieces)]
                done = end
        return b"".join([*kept, data[done:]])

    def _reference(self, form: bytes, pieces: Iterable[bytes]) -> bytes:
        return f"{MARK}{form.decode()}{''.join(map(self._add, pieces))}{_END}".encode()

    def _add(self, blob: bytes) -> str:
        hashed = self._hash.copy()
        hashed.update(blob)
        digest = b64encode_as_string(hashed.digest())[:_DIGEST_LENGTH]
        self.blobs[digest] = blob
        return digest


def digests_in(data: bytes) -> Iterator[str]:
    for reference in _references(data):
        yield from _split(reference[2])


def filled(data: bytes, blobs: Mapping[str, bytes]) -> bytes:
    """Put the blobs back. What they hold may have references of its own."""
    done, kept = 0, []
    for reference in _references(data):
        form, pieces = reference[1], (blobs[digest] for digest in _split(reference[2]))
        kept.append(data[done : reference.start()])
        kept += pieces if form == _TEXT else (b64encode(each, _ALPHABETS[form]) for each in pieces)
        done = reference.end()
    return b"".join([*kept, data[done:]])


def _references(data: bytes) -> Iterable[re.Match[bytes]]:
    """`in` goes through a large file many times quicker than a pattern does."""
    return _REFERENCE.finditer(data) if MARK.encode() in data else ()


def _split(digests: bytes) -> list[str]:
    text = digests.decode()
    return [text[start : start + _DIGEST_LENGTH] for start in range(0, len(text), _DIGEST_LENGTH)]


def _all_stretches(values: Iterable[object]) -> Iterator[bytes]:
    for value in values:
        with suppress(RuntimeError):  # Its owner has changed it since, so it is no longer what the text says.
            yield from _stretches(value)


def _stretches(value: object) -> list[bytes]:
    """A value's JSON. A dict's smallest members are left out, since they are what tends to change."""
    if isinstance(value, dict):
        members = [to_json({key: each})[1:-1] for key, each in value.items()]
        gaps, room = [], _SMALL_BYTES
        for index in heapq.nsmallest(_SMALL_MEMBERS, range(len(members)), key=lambda at: len(members[at])):
            if (room := room - len(members[index])) >= 0:
                gaps.append(index)
        gaps.sort()
        bounds = zip([-1, *gaps], [*gaps, len(members)], strict=True)
        found = [b",".join(members[after + 1 : before]) for after, before in bounds]
    else:
        found = [to_json(value)]
    return [each for each in found if len(each) >= WORTH_A_BLOB]


def _base64_spans(data: bytes) -> Iterator[tuple[int, int]]:
    """Where a string, or the end of a data URL, looks like base64. It takes samples, to be quick."""
    at = done = 0
    while at < len(data):
        if _SAMPLE.match(data, at) and (end := data.find(b'"', at)) > 0:
            opening = data.rfind(b'"', done, at)
            start = max(opening, data.rfind(b",", max(opening, done), at)) + 1
            if opening >= 0 and end - start >= WORTH_A_BLOB:
                yield start, end - (end - start) % 4
            at = done = end
        at += WORTH_A_BLOB // 2


def _decoded(text: memoryview, alphabet: bytes) -> list[bytes]:
    """Nothing, unless encoding the pieces again would give the very same text."""
    pieces = []
    for start in range(0, len(text), _FILE_PIECE):
        written = bytes(text[start : start + _FILE_PIECE])
        try:
            pieces.append(b64decode(written, alphabet, validate=True))
        except ValueError:
            return []
        if b64encode(pieces[-1], alphabet) != written:
            return []
    return pieces
