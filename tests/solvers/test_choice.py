"""Which engine runs, what it prints, and how it is stopped."""

import os
import shutil
import signal
import subprocess
import sys
import textwrap
import time
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info, threadpool_limits

import difflmi as dl
from difflmi.solvers import _kernel
from difflmi.solvers._kernel import library


def largest(a, **settings):
    def problem(t):
        return t + 1, [dl.nonneg(t - a)]

    return dl.minimize(problem, dl.Scalar(), solver=dl.InteriorPoint(**settings)).value - 1


def uses_kernel(function):
    return "difflmi_solve" in str(jax.make_jaxpr(function)(jnp.arange(3.0)))


def test_the_kernel_is_the_default_and_a_batch_is_one_call():
    assert uses_kernel(largest) and not uses_kernel(lambda a: largest(a, engine="jax"))
    assert str(jax.make_jaxpr(jax.vmap(largest))(jnp.ones((5, 3)))).count("difflmi_solve") == 1
    with pytest.raises(ValueError, match='engine must be "auto", "native" or "jax"'):
        dl.InteriorPoint(engine="c++")


class Doubled(dl.lmi.Samples):
    def apply(self, *operands):
        return 2 * super().apply(*operands)


def test_a_structure_in_python_needs_the_jax_engine():
    def value(a, **settings):
        def problem(t):
            return t[0], [dl.psd(dl.lmi.structured(Doubled(np.ones((1, 1))), t) - a[:1, None])]

        solver = dl.InteriorPoint(schur="structured", **settings)
        return dl.minimize(problem, dl.Vector(1), solver=solver).value

    assert not uses_kernel(value)
    with pytest.raises(ValueError, match="cannot run the structure Doubled"):
        value(jnp.ones(3), engine="native")


def missing(patch, folder):
    patch.setenv("DIFFLMI_KERNEL_FOLDER", str(folder))


def damaged(patch, folder):
    (folder / "kernel_generic.so").write_text("not a library")
    missing(patch, folder)


def stale(patch, folder):
    (folder / "other.h").write_text("")
    patch.setattr(library, "_SOURCE", folder)


def too_new(patch, folder):
    header = Path(shutil.copytree(jax.ffi.include_dir(), folder / "include"), "xla/ffi/api/c_api.h")
    header.write_text("#define XLA_FFI_API_MAJOR 0\n#define XLA_FFI_API_MINOR 1\n")
    patch.setattr(jax.ffi, "include_dir", lambda: folder / "include")


def rejected(patch, folder):
    def refuse(*_, **__):
        raise jax.errors.JaxRuntimeError("incompatible version")

    patch.setattr(jax.ffi, "register_ffi_target", refuse)


def unknown(patch, folder):
    patch.setenv("DIFFLMI_INSTRUCTION_SET", "mmx")


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (missing, "was not built"),
        (damaged, "failed to load"),
        (stale, "other source"),
        (too_new, "this jaxlib has 0.1"),
        (rejected, "incompatible version"),
        (unknown, "this machine has generic"),
    ],
)
def test_without_a_kernel_the_jax_engine_runs_and_says_so_once(spoil, reason, tmp_path):
    def forget():
        library._register.cache_clear()
        _kernel._warn_once.cache_clear()

    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        spoil(patch, tmp_path)
        forget()
        try:
            assert not _kernel.is_default() and not _kernel.is_default()
            with pytest.raises(RuntimeError, match=reason):
                largest(jnp.arange(3.0), engine="native", max_steps=99)
            if spoil is missing:
                assert_allclose(largest(jnp.arange(3.0), max_steps=99), 2.0, rtol=1e-8)
        finally:
            forget()
    assert [reason in str(warning.message) for warning in caught] == [True]


@pytest.mark.parametrize("engine", ["native", "jax"])
def test_the_log_has_a_line_per_step(engine, capsys):
    largest(jnp.arange(3.0), engine=engine, verbose=True)
    jax.effects_barrier()
    heading, *lines = capsys.readouterr().out.splitlines()
    rows = [list(map(float, line.split())) for line in lines]
    assert "gap" in heading and [row[0] for row in rows] == list(range(len(rows)))
    assert_allclose(rows[-1][1:3], 3.0, rtol=1e-7)
    assert rows[-1][5] < 1e-8 < rows[0][5]


def test_the_threads_of_blas_are_left_alone():
    def problem(t, M):
        return t, [dl.psd(t * np.eye(80) - M)]

    with threadpool_limits(2, "blas"):
        before = threadpool_info()
        assert jax.jit(lambda M: dl.minimize(problem, dl.Scalar(), M).ok)(np.ones((80, 80)))
        assert all(entry in threadpool_info() for entry in before)


def test_ctrl_c_ends_a_long_solve():
    """The child must stop before its last member, go on after the interrupt, and then exit."""
    script = """
        import signal, jax, numpy as np, difflmi as dl
        signal.signal(signal.SIGINT, signal.default_int_handler)
        jax.config.update("jax_enable_x64", True)
        def value(scale):
            problem = lambda t: (t, [dl.psd(t * np.eye(150) - scale * np.ones((150, 150)))])
            return dl.minimize(problem, dl.Scalar(), solver=dl.InteriorPoint(verbose=True)).value
        try:
            print("finished", jax.jit(jax.vmap(value))(np.arange(1.0, 301)))
        except KeyboardInterrupt:
            print("interrupted", jax.numpy.ones(2).sum())
    """
    command = [sys.executable, "-c", textwrap.dedent(script)]
    environment = os.environ | {"PYTHONPATH": str(Path(dl.__file__).parent.parent)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as child:
        assert child.stdout.readline().startswith("step")
        time.sleep(0.05)
        child.send_signal(signal.SIGINT)
        output = child.communicate(timeout=300)[0]
    assert "interrupted 2.0" in output and output.count("step") < 250
