"""Parse the SDPA sparse format."""

import math
import re
from collections.abc import Iterator

import numpy as np

from ._sdpa_problem import SDPAProblem
from ._text import Source, name_of, read_lines

_COMMENT = re.compile(r'["*#%=]')
_SEPARATORS = re.compile(r"[\s,;{}()\[\]]+")
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eEdD][+-]?\d+)?")
_LABEL = re.compile(r"(?!(nan|inf|infinity)$)[^\W\d]", re.IGNORECASE)
_MAX_VARIABLES, _MAX_BLOCKS, _MAX_BLOCK_SIZE = 1_000_000, 100_000, 1_000_000


def read_sdpa(source: Source) -> SDPAProblem:
    r"""Read a file in the SDPA sparse format (`.dat-s`), as SDPLIB, CSDP and YALMIP write it.

    $$\min_x c^\top x \quad \text{subject to} \quad x_1 F_1 + \dots + x_m F_m - F_0 \succeq 0$$

    Comments, braces, commas, labels such as `= mDIM`, any line ending and entries in either
    triangle are fine. The limits are 1,000,000 variables, 100,000 blocks, a block size of 1,000,000
    and 256 MiB of text.

    Args:
        source: a path or an open file, gzipped or not.

    Returns:
        An `SDPAProblem`. Its `solve` gives the solution.

    Raises:
        ValueError: for anything else in the file. It names the line.

    Examples:
        >>> import io
        >>> problem = dl.io.read_sdpa(io.StringIO("1\n1\n2\n1.0\n0 1 1 2 3\n1 1 1 1 1\n1 1 2 2 1"))
        >>> problem.block(0).tolist()
        [[[0.0, 3.0], [3.0, 0.0]], [[1.0, 0.0], [0.0, 1.0]]]
    """
    lines = _Lines(source)
    (m,) = lines.counts(1, "the number of variables", _MAX_VARIABLES)
    if m < 1:
        raise lines.error(f"the number of variables must be positive, got {m}")
    (count,) = lines.counts(1, "the number of blocks", _MAX_BLOCKS)
    if count < 1:
        raise lines.error(f"the number of blocks must be positive, got {count}")
    sizes = lines.counts(count, "the block sizes", _MAX_BLOCK_SIZE)
    if 0 in sizes:
        raise lines.error("a block cannot have size 0")
    c = lines.numbers(m, "the cost vector")

    entries: dict[tuple[int, ...], tuple[float, int]] = {}
    mirrored = set()
    for words in lines:
        (k, block, i, j), value = _entry(lines, words, m, sizes)
        key = (k, block - 1, min(i, j) - 1, max(i, j) - 1)
        earlier, line = entries.setdefault(key, (value, lines.number))
        # Both triangles may be listed. Readers disagree on whether any other repeat adds up.
        if earlier != value or (key, i > j) in mirrored:
            raise lines.error(f"this entry is already set, to {earlier:g}, on line {line}")
        mirrored.add((key, i > j))
    if not entries:
        raise lines.error("the file ends before the first matrix entry")
    values = np.array([value for value, _ in entries.values()])
    return SDPAProblem(np.array(c), tuple(sizes), np.array(list(entries)), values)


class _Lines(Iterator[list[str]]):
    """The words of each line that holds any, and errors that say where."""

    def __init__(self, source: Source) -> None:
        self._name = name_of(source)
        self._lines = read_lines(source)
        self.number = 1

    def __next__(self) -> list[str]:
        for number, line in self._lines:
            text = _COMMENT.split(line.replace("−", "-"), maxsplit=1)[0]
            if line.strip().upper() in ("*INTEGER", "*INTEGER*"):
                self.number = number
                raise self.error("integer variables are not supported")
            if words := [word for word in _SEPARATORS.split(text, _MAX_VARIABLES + 2) if word]:
                self.number = number
                return words
        raise StopIteration

    def error(self, message: str) -> ValueError:
        return ValueError(f"{self._name}, line {self.number}: {message}")

    def real(self, word: str, what: str) -> float:
        value = float(re.sub("[dD]", "e", word)) if _NUMBER.fullmatch(word) else math.nan
        if not math.isfinite(value):
            raise self.error(f"expected a finite number for {what}, got {word[:40]!r}")
        return value

    def whole(self, value: float, what: str) -> int:
        if not value.is_integer():
            raise self.error(f"expected a whole number for {what}, got {value:g}")
        return int(value)

    def numbers(self, count: int, what: str) -> list[float]:
        """A field of the header. It may span lines, and a label may follow it."""
        found: list[float] = []
        first = None
        while len(found) < count:
            if (words := next(self, None)) is None:
                raise self.error(f"the file ends before {what} is complete")
            first = first or self.number
            missing = count - len(found)
            found += [self.real(word, what) for word in words[:missing]]
            if len(words) > missing and not _LABEL.match(words[missing]):
                since = f", which begins on line {first}" if first < self.number else ""
                total = count - missing + len(words)
                raise self.error(f"expected {count} number(s) for {what}{since}, got {total}")
        return found

    def counts(self, count: int, what: str, most: int) -> list[int]:
        values = self.numbers(count, what)
        if abs(largest := max(values, key=abs)) > most:
            raise self.error(f"the limit for {what} is {most:,}, got {largest:,.10g}")
        return [self.whole(value, what) for value in values]


def _entry(lines: _Lines, words: list[str], m: int, sizes: list[int]) -> tuple[list[int], float]:
    if len(words) != 5:
        hint = " A decimal comma must be a point." if len(words) == 6 else ""
        raise lines.error(
            f"expected 5 numbers (matrix, block, row, column, value), got {len(words)}.{hint}"
        )
    k, block, i, j = (lines.whole(lines.real(word, "an index"), "an index") for word in words[:4])
    if not 0 <= k <= m:
        raise lines.error(f"matrix {k} is outside 0 to {m}")
    if not 1 <= block <= len(sizes):
        raise lines.error(f"block {block} is outside 1 to {len(sizes)}")
    size = sizes[block - 1]
    if min(i, j) < 1 or max(i, j) > abs(size):
        raise lines.error(f"entry ({i}, {j}) is outside block {block}, of size {abs(size)}")
    if size < 0 and i != j:
        raise lines.error(f"entry ({i}, {j}) is off the diagonal, but block {block} is diagonal")
    return [k, block, i, j], lines.real(words[4], "the value")
