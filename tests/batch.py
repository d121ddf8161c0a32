"""Calling element-wise functions on arrays of one fixed length, so that each compiles once."""

import functools

import jax
import numpy as np

LENGTH = 4096


def evaluate(function, *args):
    """function(*args), as a NumPy array; for a function with several outputs, stacked."""
    arrays = np.broadcast_arrays(*args)
    dtype = "float32" if all(array.dtype == "float32" for array in arrays) else "float64"
    shape, count = arrays[0].shape, arrays[0].size
    assert count <= LENGTH
    result = np.asarray(function(*(np.resize(array, LENGTH).astype(dtype) for array in arrays)))
    return result[..., :count].reshape(result.shape[:-1] + shape)


@functools.cache
def partials(function):
    """The element-wise function's derivatives in each argument, in reverse mode."""
    return jax.jit(lambda *args: jax.grad(lambda args: function(*args).sum())(args))


@functools.cache
def _along(function):
    def derivative(*both):
        count = len(both) // 2
        return jax.jvp(function, both[:count], both[count:])[1]

    return jax.jit(derivative)


def forward_gradients(function, *columns):
    """The derivatives in each argument, in forward mode, with the columns' rows first."""
    return evaluate(_along(function), *columns, *np.eye(len(columns))[:, :, None]).T


def hessians(function, *columns):
    """The Hessian at each row of the columns, forward over reverse as in `jax.hessian`."""
    return forward_gradients(partials(function), *columns)
