"""Advice on a problem that is too large, in the terms of the function that was called."""

import contextlib
from collections.abc import Iterator


class TooLarge(MemoryError):
    """A problem, or a batch of them, that would need more than the solver's `max_memory`."""

    def __init__(self, finding: str, remedy: str, batch: bool = False) -> None:
        super().__init__(finding, remedy, batch)

    def __str__(self) -> str:
        finding, remedy, batch = self.args
        chunks = " Or solve fewer at a time, by batch_map with a small chunk_size." * batch
        return f"{finding} {remedy}, or raise the solver's max_memory.{chunks}"


@contextlib.contextmanager
def if_too_large(remedy: str | None) -> Iterator[None]:
    """Replace the usual remedy, which is meant for those who write their own LMIs."""
    try:
        yield
    except TooLarge as error:
        finding, usual, batch = error.args
        raise TooLarge(finding, remedy or usual, batch) from None
