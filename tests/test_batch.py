import socket
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import difflmi as dl
from tests.batch_worker import RATES, layer


@pytest.fixture(scope="module")
def on_one_device():
    return dl.batch_map(layer, RATES, chunk_size=2)


def test_solves_with_gradients_and_a_failed_member(on_one_device):
    slopes, solutions = on_one_device
    np.testing.assert_array_equal(solutions.ok, RATES > 0)
    np.testing.assert_allclose(solutions.value, np.where(RATES > 0, 0.5 / RATES, np.inf), 1e-7)
    np.testing.assert_allclose(slopes, np.where(RATES > 0, -0.5 / RATES**2, 0), 1e-6)


def run_workers(folder, arguments):
    """What each of the processes saved."""
    outputs = [folder / f"{index}.npz" for index in range(len(arguments))]
    command, root = [sys.executable, "-m", "tests.batch_worker"], Path(__file__).parent.parent
    workers = [
        subprocess.Popen([*command, output, *extra], cwd=root)
        for output, extra in zip(outputs, arguments, strict=True)
    ]
    try:
        assert [worker.wait(timeout=200) for worker in workers] == [0] * len(workers)
    finally:
        for worker in workers:
            worker.kill()
            worker.wait()
    for output in outputs:
        with np.load(output) as saved:
            yield dict(saved)


def assert_same(saved, on_one_device, devices):
    slopes, solutions = on_one_device
    np.testing.assert_allclose(saved["values"], solutions.value, 1e-12)
    np.testing.assert_allclose(saved["slopes"], slopes, 1e-12)
    assert set(saved["owners"]) == set(range(devices))


def test_three_devices(tmp_path, on_one_device):
    (saved,) = run_workers(tmp_path, [[]])
    assert_same(saved, on_one_device, 3)


def test_two_processes(tmp_path, on_one_device):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = str(free.getsockname()[1])
    first, second = run_workers(tmp_path, [[port, "0"], [port, "1"]])
    for saved in (first, second):
        assert_same(saved, on_one_device, 2)


@pytest.mark.parametrize("count", [1, 7])
def test_pytrees_in_and_out_with_one_trace(count, capsys):
    traces = []

    def fn(member, weight):
        traces.append(member["name"])
        return {"sum": weight * jnp.sum(member["M"]), "name": member["name"]}

    M, weights = np.arange(4.0 * count).reshape(count, 2, 2), list(range(count))
    result = dl.batch_map(fn, {"M": M, "name": "plant"}, weights, chunk_size=3, progress=True)
    np.testing.assert_array_equal(result["sum"], weights * M.sum(axis=(1, 2)))
    assert result["name"] == "plant" and traces == ["plant"]
    assert f"{count}/{count}" in capsys.readouterr().err


@pytest.mark.parametrize("shape", [5, (5, 2)])
def test_keys_in_and_out_as_vmap_has_them(shape):
    def fn(member, scale):
        key, following = jax.random.split(member["key"].ravel()[0])
        return scale * jax.random.normal(key), following

    batch = {"key": jax.random.split(jax.random.key(0), shape)}, np.arange(5.0)
    (draws, keys), expected = dl.batch_map(fn, *batch, chunk_size=2), jax.vmap(fn)(*batch)
    np.testing.assert_allclose(draws, expected[0], 1e-14)
    assert keys.dtype == expected[1].dtype and (keys == expected[1]).all()


def test_bad_arguments():
    with pytest.raises(ValueError, match="length of the batch is limited"):
        dl.batch_map(jnp.sin, np.broadcast_to(1.0, 10**12))
    with pytest.raises(ValueError, match="same leading axis"):
        dl.batch_map(jnp.add, np.ones(3), np.ones(4))
    with pytest.raises(ValueError, match="empty"):
        dl.batch_map(jnp.sin, np.ones(0))
    with pytest.raises(ValueError, match="chunk_size"):
        dl.batch_map(jnp.sin, np.ones(3), chunk_size=0)
    with pytest.raises(TypeError, match="inside it"):
        jax.jit(lambda x: dl.batch_map(jnp.sin, x))(np.ones(3))
