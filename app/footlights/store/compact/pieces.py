"""Cuts text where its content says, so that an edit changes one piece and leaves the others as they were."""

import re
from collections.abc import Iterator

_MIXER = 0x9E3779B97F4A7C15F39CC0605CEDC835
_BLOCK = 64 * 1024


def pieces_of(data: bytes) -> Iterator[bytes]:
    """Pieces grow with the square root of the whole: about 2 KB for 100 KB, and 16 KB for 4 MB."""
    usual = 1 << max(10, (len(data).bit_length() + 5) // 2)
    shortest, longest, start = usual // 2, usual * 4, 0
    for cut in (*_candidates(data, shortest), len(data)):
        while cut - start > longest:
            yield data[start : start + longest]
            start += longest
        if cut - start >= shortest or start < cut == len(data):
            yield data[start:cut]
            start = cut


def _candidates(data: bytes, spacing: int) -> Iterator[int]:
    """Multiplying gives a rolling hash at C's speed: each byte of the product depends on the 16 before it."""
    rare = re.compile(b"\xa5[\\x00-\\x%02x]" % (max(1, 2**16 // spacing) - 1))
    for start in range(0, len(data), _BLOCK):
        block = data[start : start + _BLOCK]
        mixed = (int.from_bytes(block, "little") * _MIXER).to_bytes(len(block) + 16, "little")
        yield from (start + found.start() for found in rare.finditer(mixed, 0, len(block)))
