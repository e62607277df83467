import jax
import pytest

from difflmi.solvers._kernel import library


@pytest.fixture(scope="module", params=library.instruction_sets())
def instruction_set(request):
    """Runs a module's tests on each build of the kernel that this machine can run."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DIFFLMI_INSTRUCTION_SET", request.param)
        jax.clear_caches()  # a trace holds the build that it saw
        assert library.target().endswith(request.param)
        yield request.param
    jax.clear_caches()
