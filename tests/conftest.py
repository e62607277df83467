import os
from importlib.metadata import version
from pathlib import Path

import jax
import pytest

# The suite's time goes into compiling small problems, which these flags make four times quicker.
# Later releases of XLA stop the process if they see the second.
_FLAGS = "--xla_backend_optimization_level=0"
if version("jaxlib").startswith("0.10."):
    _FLAGS += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("XLA_FLAGS", _FLAGS)
# OpenBLAS threads spin while they wait, which starves the other test workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
jax.config.update("jax_enable_x64", True)


@pytest.fixture(autouse=True, scope="module")
def _release_compiled_code():
    # Each kernel takes memory mappings, and Linux lets a process hold only about 65,000.
    yield
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_text().count("\n") > 30_000:
        jax.clear_caches()
