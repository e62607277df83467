import gc
import os
from pathlib import Path

import jax
import pytest

# OpenBLAS threads spin while they wait, which starves the other test workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
jax.config.update("jax_enable_x64", True)
# Tracing makes millions of long-lived objects, and a source location for every operation.
gc.set_threshold(100_000, 50, 100)
jax.config.update("jax_traceback_in_locations_limit", 0)


@pytest.fixture(autouse=True, scope="module")
def _release_compiled_code():
    # Each kernel takes memory mappings, and Linux lets a process hold only about 65,000.
    yield
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_text().count("\n") > 30_000:
        jax.clear_caches()
