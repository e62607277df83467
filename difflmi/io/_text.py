"""Read a file within a limit on its size, and decode text in whichever way it was saved."""

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterator
from typing import IO, Any

Source = str | os.PathLike | IO

MAX_BYTES = 512 * 2**20
_MAX_TEXT = 256 * 2**20
_CHUNK = 2**22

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


def read_all(source: Source, limit: int = MAX_BYTES) -> Any:
    """The bytes of a path, or whatever an open file holds, unpacked if it is gzipped."""
    if isinstance(source, str | os.PathLike):
        with open(source, "rb") as file:
            return read_all(file, limit)
    if not hasattr(source, "read"):
        raise TypeError(f"source must be a path or an open file, got {type(source).__name__}")
    data = _read(source, limit)
    gzipped = isinstance(data, bytes) and data.startswith(b"\x1f\x8b")
    return _read(gzip.GzipFile(fileobj=io.BytesIO(data)), limit) if gzipped else data


def _read(file: Any, limit: int) -> Any:
    chunks, size = [], 0
    try:
        while chunk := file.read(_CHUNK):
            chunks.append(chunk)
            if (size := size + len(chunk)) > limit:
                raise ValueError(f"the size of a file is limited to {limit >> 20} MiB, unpacked")
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"the compressed file is cut off or damaged ({error})") from None
    except UnicodeDecodeError as error:
        raise ValueError(f"{error}. Pass the path, or open the file in binary mode") from None
    return chunk.join(chunks)


def read_lines(source: Source) -> Iterator[tuple[int, str]]:
    """The lines of a path or an open file that are not blank, with their numbers."""
    try:
        data = read_all(source, _MAX_TEXT)
    except ValueError as error:
        raise ValueError(f"{name_of(source)}: {error}") from None
    if isinstance(data, bytes):
        # Only comments can hold bytes of a legacy code page, so their meaning does not matter.
        data = data.decode(_encoding(data), errors="replace")
    # Not splitlines, which also breaks at characters that no editor counts as a new line.
    for ending in ("\r\r\n", "\r\n", "\r"):
        data = data.replace(ending, "\n")
    data = data.replace("\ufeff", "").rstrip("\x1a\0")
    number, position = 1, 0
    for line in re.finditer(r"\S.*", data):
        number, position = number + data.count("\n", position, line.start()), line.end()
        yield number, line.group()


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:2]:
        return "utf-16-le" if data[0] else "utf-16-be"
    return "utf-8"
