"""Advice on a problem that is too large, in the terms of the function that was called."""

import contextlib
import re
from collections.abc import Iterator


@contextlib.contextmanager
def if_too_large(advice: str) -> Iterator[None]:
    """Replace the advice of a MemoryError, which is meant for those who write their own LMIs."""
    try:
        yield
    except MemoryError as error:
        sizes = [part for part in re.split(r"(?<=\.)\s+", str(error)) if re.search(r"\d", part)]
        raise MemoryError(". ".join([*(part.rstrip(".") for part in sizes), advice])) from None
