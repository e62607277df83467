"""The progress bar of every loop."""

from typing import Any


def progress_bar(progress: bool | None, **style: Any) -> Any:
    """A tqdm bar. With `progress=None` it shows only on a terminal."""
    from tqdm.auto import tqdm  # here, as it would slow down `import difflmi`

    return tqdm(disable=None if progress is None else not progress, **style)
