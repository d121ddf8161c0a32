"""Compiling a JAX function for an analysis: NumPy in and out, in float64, on the CPU.

`jax.jit` would not do. It must trace a function to look it up on disk, which takes a third as long
as compiling; it compiles in the caller's thread; and its options cannot depend on the data's size.
"""

import collections
import functools
import os
import threading
import uuid
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from pathlib import Path
from types import ModuleType
from typing import Any

import jax
import numpy as np
from jax.stages import Compiled, Lowered

from jgamma import _at_import
from jgamma._compile import cache
from jgamma._compile.device import analysis_device
from jgamma._compile.key import cache_key
from jgamma._numerics.settings import standard_settings

# A program gets XLA's full optimization if any argument or result has more elements than this.
_SMALL = 2**18
# Linux lets a process map some 65,000 blocks of code, and a program takes up to several hundred.
_MAX_LOADED = 96

_loaded: collections.OrderedDict[Hashable, Future[Compiled]] = collections.OrderedDict()
_loading = threading.Lock()
_last_trace = threading.Event()
_last_trace.set()


class Program:
    """A function, compiled for each shape of its positional arguments and value of its keywords.

    The positional arguments are pytrees of numbers, and so is the result.
    """

    def __init__(self, function: Callable[..., Any], optimization_level: int, small: int) -> None:
        self._function, self._level, self._small = function, optimization_level, small
        functools.update_wrapper(self, function)

    def __call__(self, *args: Any, **settings: Hashable) -> Any:
        """The function's result, in NumPy arrays."""
        return jax.tree.map(np.array, self.start(*args, **settings))

    def start(self, *args: Any, **settings: Hashable) -> Any:
        """Dispatch the call, and return JAX arrays that may still be being computed."""
        future, arrays = self._look_up(args, settings)
        return self._dispatch(future, [arrays])[0]

    def start_each(self, calls: Any, **settings: Hashable) -> list[Any]:
        """`start` for several calls, whose arguments are arrays of the same shapes and types."""
        return self._dispatch(self._look_up(tuple(calls[0]), settings)[0], calls)

    def _dispatch(self, future: Future[Compiled], calls: Any) -> list[Any]:
        # A search meets NaN and infinity in the normal course of things.
        with (
            jax.enable_x64(True),
            jax.debug_nans(False),
            jax.debug_infs(False),
            jax.disable_jit(False),
        ):
            return [future.result()(*arrays) for arrays in calls]

    def prepare(self, *args: Any, **settings: Hashable) -> Callable[[], Any]:
        """Start compiling in another thread, and return a function that makes the call."""
        self._look_up(args, settings)
        return functools.partial(self, *args, **settings)

    def _look_up(self, args: Any, settings: dict[str, Any]) -> tuple[Future[Compiled], list[Any]]:
        if _at_import.has_lost_threads:
            raise RuntimeError(
                "this process was forked after JAX had started its threads, so an analysis would "
                "hang; start workers with multiprocessing.get_context('spawn')"
            )
        leaves, structure = jax.tree.flatten(args)
        arrays = [np.asarray(leaf) for leaf in leaves]
        types = tuple((array.shape, array.dtype) for array in arrays)
        variant = structure, types, tuple(settings.items()), analysis_device()
        with _loading:
            future = _loaded.pop((self, variant), None)
            if future is None or (future.done() and future.exception()):
                future = _compile_in_thread(functools.partial(self._load, *variant))
            _loaded[self, variant] = future
            if len(_loaded) > _MAX_LOADED:
                _loaded.popitem(last=False)
        return future, arrays

    @jax.enable_x64(True)
    @jax.threefry_partitionable(True)
    @jax.disable_jit(False)
    @standard_settings
    def _load(
        self, structure: Any, types: Any, settings: Any, device: Any
    ) -> Callable[[], Compiled]:
        """Read the program from disk, or trace and lower it; return a function that compiles it.

        This step holds the interpreter's lock, and the returned function mostly does not.
        """
        path = cache.path_of(lambda: cache_key(device, self._function, structure, types, settings))
        if path and (compiled := cache.read(path, device)):
            return lambda: compiled
        path = path if path and os.access(path.parent, os.W_OK) else None

        def flat(*leaves: Any) -> Any:
            return self._function(*structure.unflatten(leaves), **dict(settings))

        flat.__name__ = self._function.__name__
        if path and jax.config.values["jax_compilation_cache_dir"]:
            # A program that comes out of JAX's own cache is serialized without its machine code. A
            # unique name makes it miss that cache.
            flat.__name__ += f"_{uuid.uuid4().hex}"
        arguments = [jax.ShapeDtypeStruct(*pair) for pair in types]
        with jax.default_device(device):
            lowered = jax.jit(flat).lower(*arguments)
        size = max(array.size for array in jax.tree.leaves((arguments, lowered.out_info)))
        cheaply = device.platform == "cpu" and size <= self._small
        return functools.partial(_compile, lowered, self._level if cheaply else None, path)


def compile_optimized(function: Callable[..., Any]) -> Program:
    """A program for code that runs many times: as fast as `jax.jit`'s, and sooner compiled."""
    return Program(function, optimization_level=1, small=_SMALL)


def compile_quickly(function: Callable[..., Any], small: int = _SMALL) -> Program:
    """A program for code that runs once in an analysis. LLVM optimizes it only for large data."""
    return Program(function, optimization_level=0, small=small)


@compile_quickly
def evaluate(*args: Any, module: ModuleType, name: str) -> Any:
    """Call the public pure function ``module.name`` as a compiled program."""
    return getattr(module, name)(*args)


def _compile(lowered: Lowered, level: int | None, path: Path | None) -> Compiled:
    compiled = lowered.compile() if level is None else _compile_cheaply(lowered, level)
    if path:  # before its first run, after which XLA cannot serialize it
        cache.write(path, compiled)
    return compiled


def _compile_cheaply(lowered: Lowered, level: int) -> Compiled:
    options: dict[str, Any] = {
        "xla_backend_optimization_level": level,
        # On small arrays a loop is over before a second thread has woken.
        "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    }
    # XLA's older code generator takes a third less time. JAX dropped it some time after 0.10.
    if jax.__version_info__ < (0, 11):
        options["xla_cpu_use_fusion_emitters"] = False
    return lowered.compile(options)


def _compile_in_thread(trace: Callable[[], Callable[[], Compiled]]) -> Future[Compiled]:
    """Trace and compile in a new thread, which inherits none of the caller's JAX contexts.

    Traces would only compete for the interpreter, so each waits for the previous one to end. XLA
    then compiles the previous program on another core.
    """
    global _last_trace
    future: Future[Compiled] = Future()
    previous_trace, this_trace = _last_trace, threading.Event()

    def run() -> None:
        previous_trace.wait()
        try:
            try:
                compile_traced = trace()
            finally:
                this_trace.set()
            future.set_result(compile_traced())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name="jgamma-compile").start()
    _last_trace = this_trace
    return future
