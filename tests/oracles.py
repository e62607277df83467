"""What the tests of several packages check against."""

import contextlib

import jax
import numpy as np


def central_difference(function, x, step=1e-5):
    """The Jacobian of a function of one array, with the input's axes last."""
    x = np.asarray(x, float)
    columns = [
        (np.asarray(function(x + move)) - np.asarray(function(x - move))) / (2 * step)
        for move in step * np.eye(x.size).reshape(-1, *x.shape)
    ]
    return np.stack(columns, axis=-1).reshape(*columns[0].shape, *x.shape)


@contextlib.contextmanager
def compilations():
    """A list that gains an entry for each XLA compilation in the block."""
    seen = []

    def listen(event, duration, **details):
        if event.endswith("backend_compile_duration"):
            seen.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def relative_error(found, true):
    """The norm of the difference over that of the true array."""
    return np.linalg.norm(np.asarray(found) - true) / np.linalg.norm(true)
