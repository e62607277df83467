"""What the readers of the several MAT formats have in common.

They return arrays and sparse matrices as they are, a struct as a dict, an array of structs as a
tuple, a cell array as a list of rows, and `OBJECT` for what only MATLAB can unpack.
"""

from ._text import MAX_BYTES

OBJECT = object()
RESAVE = "save('plant.mat', 'A', 'B', 'C', 'D', '-v7')"
_MAX_ARRAYS, _MAX_DEPTH = 200_000, 50


class Budget:
    """Counts what a file declares against the limits, before any of it is allocated."""

    def __init__(self) -> None:
        self._bytes = self._arrays = 0

    def spend(self, *, size: int = 0, arrays: int = 0, depth: int = 0) -> None:
        self._bytes, self._arrays = self._bytes + size, self._arrays + arrays
        if self._bytes > MAX_BYTES:
            excess = f"{self._bytes:,} bytes, and the limit is {MAX_BYTES >> 20} MiB"
        elif self._arrays > _MAX_ARRAYS:
            excess = (
                f"{self._arrays:,} variables, cells or fields, and the limit is {_MAX_ARRAYS:,}"
            )
        elif depth > _MAX_DEPTH:
            excess = f"structs or cells that are nested beyond the limit of {_MAX_DEPTH} levels"
        else:
            return
        raise OverLimit(f"the file declares {excess}. Save the plant alone: {RESAVE}")


class OverLimit(ValueError):
    """A file that may be sound, but is too large."""
