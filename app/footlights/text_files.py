"""Text files, however an editor or a shell saved them."""

import codecs
import re
import shutil
from pathlib import Path

from footlights.text import encoding_of

_CURE = "Save the file as UTF-8 (in Notepad: File, Save As, Encoding)"
# What Windows PowerShell's `>>` adds to a file in UTF-8, and what any other shell adds to one in UTF-16.
_WIDE_PART = re.compile(rb"\xff\xfe.\0|\xfe\xff\0|(?:[\t-~]\0){2}", re.DOTALL)
_NARROW_PART = re.compile(rb"[A-Za-z_]{3}(?: ?=|: )[ -~\x80-\xff]{0,4096}?(?:\r?\n(?!\0)|\Z)")


def read_text(path: Path) -> str:
    """A file's text, with LF line ends. Raises `ValueError`, with the line, if the encoding is not sure."""
    text = _decode(path.read_bytes()).replace("\r\n", "\n").replace("\r", "\n")
    # Files that were joined keep their marks: a BOM at each start, and from `copy` a Ctrl-Z at the end.
    return re.sub("(?m)^\ufeff+", "", text).removesuffix("\x1a")


def save_text(path: Path, text: str) -> None:
    """Write a file in the encoding and with the line ends that it has. A failure leaves it as it was."""
    path = path.resolve()
    old = path.read_bytes() if path.exists() else b""
    text = text.replace("\n", "\r\n") if "\r\n" in _decode(old) else text
    scratch = path.with_name(f".{path.name}.new")
    try:
        scratch.write_bytes(text.encode(encoding_of(old)))
        if path.exists():
            shutil.copymode(path, scratch)
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def typing_hint(text: str, line: int) -> str:
    """A sentence about a character on a faulty line that only looks like the right one."""
    faulty = "".join(text.split("\n")[line - 1 : line])
    if faulty.startswith("```"):
        return " Remove the lines of backticks, which came with a paste."
    if re.search("[\u2018\u2019\u201c\u201d\u201e]", faulty):
        return " The line has curly quotes. Type straight ones."
    if odd := re.search("[\u00a0\u2000-\u200f\u202f\u2060\u3000\ufeff]", faulty):
        return (
            f" Column {odd.start() + 1} has an invisible character, U+{ord(odd[0]):04X}. Type the line again."
        )
    return ""


def _decode(data: bytes) -> str:
    text = ""
    while data:
        encoding = encoding_of(data)
        end = _end_of_part(data, encoding)
        text += "\n" if text and not text.endswith("\n") else ""
        try:
            text += data[:end].decode(encoding)
        except UnicodeDecodeError as error:
            before = text + error.object[: error.start].decode(encoding, "replace")
            raise ValueError(_undecodable(before.count("\n") + 1, encoding)) from None
        if (data := data[end:]) and not (encoding.startswith("utf-8") or text.endswith("\n")):
            line = text.count("\n") + 1
            raise ValueError(f"line {line} changes from UTF-16 to UTF-8. Type it again. {_CURE}")
    return text


def _end_of_part(data: bytes, encoding: str) -> int:
    """Where another encoding begins, or else the end."""
    if encoding.startswith("utf-8"):
        wide = _WIDE_PART.search(data, 1)
        return wide.start() if wide else len(data)
    narrow = _NARROW_PART.search(data)
    if not (narrow and (end := data.rfind(b"\0", 0, narrow.start()) + 1)):
        return len(data)
    return end + data.startswith((codecs.BOM_UTF16_BE, b"\0"))


def _undecodable(line: int, encoding: str) -> str:
    if encoding.startswith("utf-8"):
        # Code pages cannot be told apart, and a wrong guess would change the name of a private key.
        guess = 'It seems to be in a Windows code page ("ANSI"), such as Windows-1252'
        return f"line {line} is not valid UTF-8. {guess}. {_CURE}"
    return f"line {line} is not valid {encoding[:6].upper()}. {_CURE}"
