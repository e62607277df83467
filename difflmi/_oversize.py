"""Word the refusal of a problem that is too large for the caller of a layer."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def advising(remedy: str) -> Iterator[None]:
    """Replace the advice of `minimize` on memory, which is about constraints that a layer hides."""
    try:
        yield
    except MemoryError as error:
        finding = str(error).split(". ")[0]
        raise MemoryError(f"{finding}. {remedy}, or raise the solver's max_memory.") from None
