import os

# The suite's time goes into compiling small problems, which these flags make four times quicker.
os.environ.setdefault(
    "XLA_FLAGS", "--xla_backend_optimization_level=0 --xla_cpu_use_fusion_emitters=false"
)
# OpenBLAS threads spin while they wait, which starves the other test workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import jax
import pytest

jax.config.update("jax_enable_x64", True)


@pytest.fixture(autouse=True, scope="module")
def _release_compiled_code():
    # Each kernel takes memory mappings, and one process may hold only about 65,000.
    yield
    with open("/proc/self/maps") if os.path.exists("/proc/self/maps") else open(os.devnull) as maps:
        if sum(1 for _ in maps) > 30_000:
            jax.clear_caches()
