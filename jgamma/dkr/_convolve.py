"""Causal convolution, in which no result depends on a later input, even by rounding."""

import jax.numpy as jnp
import scipy
from jax import Array, lax
from jax.export import is_symbolic_dim

from jgamma._numerics.arrays import Real, as_floats, in_rows, pure

# Up to this many lags a matrix product is as quick as an FFT, and keeps small results accurate.
_DIRECT_LAGS = 512
_ROWS = 64
_PARTS = 8


@pure
def convolve(x: Real, kernel: Real) -> Array:
    """``sum_l kernel[l] x[t - l]`` at each time t, with x zero before the start.

    Time and lag are the last axes, and the others broadcast. The cost is O(n log^2 L) for L lags.
    An x that is not finite makes NaN of the L results from it on, and of no others.

    Examples
    --------
    >>> print(convolve([1, 2, 3], [0.5, 0.25]))
    [0.5  1.25 2.  ]
    """
    return jnp.vectorize(_convolve_one, signature="(n),(l)->(n)")(
        *jnp.atleast_1d(*as_floats(x, kernel))
    )


def fft_convolve(x: Array, kernel: Array) -> Array:
    """`convolve` by a single FFT, for searches, since its Jacobians are five times quicker.

    Every result has a rounding error from every x, later ones included.
    """
    length = x.shape[-1]
    size = scipy.fft.next_fast_len(length + kernel.shape[-1], real=True)
    return jnp.fft.irfft(jnp.fft.rfft(x, size) * jnp.fft.rfft(kernel, size), size)[..., :length]


def _convolve_one(x: Array, kernel: Array) -> Array:
    if x.size == 0 or kernel.size == 0:
        return jnp.zeros_like(x)
    finite, times = jnp.isfinite(x), jnp.arange(x.size)
    is_nan = times - lax.cummax(jnp.where(finite, -kernel.size, times)) < kernel.size
    x = jnp.where(finite, x, 0)
    if is_symbolic_dim(kernel.size):
        return jnp.where(is_nan, jnp.nan, _lag_by_lag(x, kernel))
    kernel = kernel if is_symbolic_dim(x.size) else kernel[: x.size]
    return jnp.where(is_nan, jnp.nan, _partitioned(x, kernel))


def _lag_by_lag(x: Array, kernel: Array) -> Array:
    """The sums by Horner's rule, in O(n L), for an exported function that takes any L."""

    def step(later_lags: Array, weight: Array) -> tuple[Array, None]:
        return jnp.pad(later_lags, (1, 0))[:-1] + weight * x, None

    return lax.scan(step, jnp.zeros_like(x), kernel, reverse=True)[0]


def _partitioned(x: Array, kernel: Array) -> Array:
    """Partitioned convolution: the first lags by recursion, later ones by overlap-add FFTs."""
    if kernel.size <= _DIRECT_LAGS:
        return _direct(x, kernel)
    width = max(_DIRECT_LAGS // 2, 1 << (-(-kernel.size // _PARTS) - 1).bit_length())
    spectra, parts = (jnp.fft.rfft(in_rows(a, width), 2 * width) for a in (x, kernel[width:]))
    total = sum(_delayed(spectra, delay) * part for delay, part in enumerate(parts, 1))
    head, overlap = jnp.split(jnp.fft.irfft(total), 2, axis=1)
    return _partitioned(x, kernel[:width]) + (head + _delayed(overlap, 1)).ravel()[: x.size]


def _direct(x: Array, kernel: Array) -> Array:
    """Convolution as a product: each block of x, with those before it, times a Toeplitz matrix."""
    blocks, reach = in_rows(x, _ROWS), -(-(kernel.size - 1) // _ROWS)
    windows = jnp.hstack([_delayed(blocks, delay) for delay in range(reach, -1, -1)])
    width = windows.shape[1]
    # Tiling a row of length width + 1 and reshaping to `width` shifts each row by one more place.
    row = jnp.pad(kernel[::-1], (reach * _ROWS + 1 - kernel.size, _ROWS))
    toeplitz = jnp.tile(row, _ROWS)[: _ROWS * width].reshape(_ROWS, width)
    return jnp.matmul(windows, toeplitz.T).ravel()[: x.size]


def _delayed(blocks: Array, delay: int) -> Array:
    return jnp.pad(blocks, ((delay, 0), (0, 0)))[: blocks.shape[0]]
