"""Decode a text file in whichever way it was saved."""

import codecs
import gzip
import os
import re
from pathlib import Path
from typing import IO, Any

Source = str | os.PathLike | IO

# UTF-32's marks begin with UTF-16's, so they come first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def name_of(source: Source) -> str:
    """What an error calls the source."""
    return str(source if isinstance(source, str | os.PathLike) else getattr(source, "name", "file"))


def read_all(source: Source) -> Any:
    """The bytes of a path, or whatever an open file holds."""
    return Path(source).read_bytes() if isinstance(source, str | os.PathLike) else source.read()


def read_lines(source: Source) -> list[str]:
    """The lines of a path or an open file, which may be gzipped."""
    data = read_all(source)
    if isinstance(data, bytes):
        data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
        # Only comments can hold bytes of a legacy code page, so their meaning does not matter.
        data = data.decode(_encoding(data), errors="replace")
    # Not splitlines, which also breaks at characters that no editor counts as a new line.
    return re.split(r"\r*\n|\r", data.replace("\ufeff", "").rstrip("\x1a\0"))


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:2]:
        return "utf-16-le" if data[0] else "utf-16-be"
    return "utf-8"
