"""Refuse an LMI that is too large, in the terms of the function that was called."""

import contextlib
import re
from collections.abc import Iterator


@contextlib.contextmanager
def too_large(advice: str) -> Iterator[None]:
    """Replace the advice of the solver's MemoryError, which is for LMIs written by hand."""
    try:
        yield
    except MemoryError as error:
        sizes = [part for part in re.split(r"(?<=\.)\s+", str(error)) if re.search(r"\d", part)]
        raise MemoryError(" ".join([*sizes, f"{advice}."])) from None
