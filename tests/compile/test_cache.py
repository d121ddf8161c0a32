"""The cache on disk costs time at worst: never an error, a crash or a wrong answer."""

import errno
import os
import shutil
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
import platformdirs
import pytest

import jgamma
from jgamma import _at_import, abtest, distributions, stats
from jgamma._compile import cache, compile_quickly, evaluate, key, program

posix_only = pytest.mark.skipif(os.name != "posix", reason="owners and modes are POSIX's")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JGAMMA_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def compiles(compiled, monkeypatch):
    """Whether a process that has loaded nothing yet compiles, in getting the right answer."""

    def call(name="mean", size=1):
        monkeypatch.setattr(program, "_loaded", type(program._loaded)())
        compiled.clear()
        value = evaluate(np.full(size, 3.0), 2.0, module=stats.gamma, name=name)
        assert value.tolist() == [{"mean": 1.5, "var": 0.75}[name]] * size
        return bool(compiled)

    return call


def test_a_program_is_compiled_once_for_each_shape_and_setting(folder, compiles):
    variants = [{}, {"size": 2}, {"name": "var"}]
    assert [compiles(**variant) for variant in variants * 2] == [True] * 3 + [False] * 3


def test_the_tests_keep_no_cache():
    assert os.environ["JGAMMA_CACHE_DIR"] == "off"


@pytest.mark.parametrize("value", [None, "", "off", "OFF"])
def test_the_default_is_the_users_folder_unless_it_is_off(value, tmp_path, monkeypatch, compiles):
    monkeypatch.setattr(platformdirs, "user_cache_dir", lambda name, **_: str(tmp_path / name))
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("JGAMMA_CACHE_DIR")
    if value is not None:
        monkeypatch.setenv("JGAMMA_CACHE_DIR", value)
    assert [compiles(), compiles()] == [True, bool(value)]
    assert [path.name for path in tmp_path.iterdir()] == ([] if value else ["jgamma"])


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: content[:-99] + bytes([content[-99] ^ 1]) + content[-98:],
        lambda content: content + b"\0",
    ],
)
def test_a_damaged_file_is_replaced(damage, folder, compiles):
    compiles()
    (path,) = folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


def test_a_file_under_another_programs_name_is_not_run(folder, compiles):
    compiles("mean"), compiles("var")
    first, second = folder.iterdir()
    shutil.copyfile(first, second)
    assert sorted([compiles("mean"), compiles("var")]) == [False, True]


@posix_only
@pytest.mark.parametrize("make", [os.mkdir, lambda path: os.mkfifo(path)])
def test_what_is_not_a_file_is_passed_over(make, folder, compiles):
    compiles()
    (path,) = folder.iterdir()
    path.unlink()
    make(path)
    assert compiles()


@posix_only
def test_the_folder_and_its_files_are_private(folder, compiles):
    mask = os.umask(0)
    try:
        compiles()
    finally:
        os.umask(mask)
    modes = [stat.S_IMODE(path.stat().st_mode) for path in (folder, *folder.iterdir())]
    assert modes == [0o700, 0o600]


@posix_only
@pytest.mark.parametrize("writer", [stat.S_IWGRP, stat.S_IWOTH])
def test_what_others_may_write_is_ignored(writer, folder, compiles):
    compiles()
    (path,) = folder.iterdir()
    path.chmod(0o600 | writer)
    assert [compiles(), compiles()] == [True, False]
    folder.chmod(0o700 | writer)
    assert compiles()
    compiles("var")
    assert list(folder.iterdir()) == [path]


@posix_only
def test_what_another_user_owns_is_ignored(folder, compiles, monkeypatch):
    compiles()
    monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
    assert compiles()
    assert cache.read(*folder.iterdir(), jax.devices()[0]) is None


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
def test_a_full_or_read_only_disk_still_serves_what_it_holds(code, folder, compiles, monkeypatch):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    compiles()
    monkeypatch.setattr(os, "replace", fail)
    monkeypatch.setattr(os, "utime", fail)
    assert [compiles(), compiles("var"), compiles("var")] == [False, True, True]
    assert len(list(folder.iterdir())) == 1


def test_a_folder_that_cannot_be_made_is_done_without(folder, compiles):
    folder.write_text("a file")
    assert [compiles(), compiles()] == [True, True]


def test_the_least_recently_used_go_first_and_other_files_stay(folder, compiles, monkeypatch):
    compiles(size=2), compiles(size=3)
    for path in folder.iterdir():
        os.utime(path, (0, 0))
    size = path.stat().st_size
    (folder / "notes.program").write_bytes(bytes(9 * size))
    monkeypatch.setattr(cache, "MAX_BYTES", int(2.5 * size))
    assert [compiles(size=n) for n in (2, 4, 2, 4, 3)] == [False, True, False, False, True]
    assert (folder / "notes.program").exists()
    assert len(list(folder.iterdir())) == 3


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.setattr(jax, "__version__", "99"),
        lambda patch: patch.setattr(key, "_processor", lambda: ["another"]),
        lambda patch: patch.setenv("XLA_FLAGS", "--xla_cpu_max_isa=AVX"),
        lambda patch: patch.setattr(_at_import, "XLA_FLAGS", "--xla_cpu_max_isa=AVX"),
        lambda patch: patch.setattr(_at_import, "INODE", -1),
        lambda patch: patch.setattr(_at_import, "TIME", 0),  # the files changed since
    ],
)
def test_another_environment_compiles_again(change, folder, compiles, monkeypatch):
    compiles()
    change(monkeypatch)
    assert compiles()


def test_code_from_outside_the_package_is_not_kept(folder):
    assert compile_quickly(lambda x: 2 * x)(3.0) == 6
    assert evaluate(0.0, module=jax.numpy, name="exp") == 1
    assert not folder.exists()


def mean_in_a_new_process(folder, cwd=None, first="", **environment):
    script = f"""
from jgamma import stats
{first}
from jgamma._compile import evaluate
print(evaluate(3.0, 2.0, module=stats.gamma, name="mean"))
"""
    environment = os.environ | {"JGAMMA_CACHE_DIR": str(folder)} | environment
    command = [sys.executable, "-W", "error", "-c", script]
    result = subprocess.run(command, capture_output=True, text=True, env=environment, cwd=cwd)
    assert (result.returncode, result.stderr) == (0, "")
    return float(result.stdout)


EDIT_AND_RELOAD = """
import importlib, pathlib, jgamma
source = pathlib.Path("jgamma/stats/_kinds.py")
source.write_text(source.read_text().replace("d(self.centre)", "d(2 * self.centre)"))
importlib.reload(jgamma)
"""


@pytest.mark.slow
def test_an_edit_never_runs_a_stale_program(folder, tmp_path):
    shutil.copytree(Path(jgamma.__file__).parent, tmp_path / "jgamma")
    means = [mean_in_a_new_process(folder, tmp_path, first) for first in ("", EDIT_AND_RELOAD, "")]
    assert means == [1.5, 1.5, 3]
    assert len(list(folder.iterdir())) == 2


@pytest.mark.slow
def test_many_processes_at_once(folder):
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(mean_in_a_new_process, [folder] * 4)) == [1.5] * 4
    assert len(list(folder.iterdir())) == 1


@pytest.mark.slow
def test_it_works_beside_jaxs_own_cache(tmp_path):
    theirs = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    for folder in "off", tmp_path / "ours", tmp_path / "ours":
        assert mean_in_a_new_process(folder, **theirs) == 1.5


def test_a_class_that_orders_its_own_leaves_is_not_kept():
    def key_of(value):
        return key.cache_key(jax.devices()[0], jax.tree.structure(value))

    assert key_of({"arm": abtest.Arm(400.0, 40.0)}) is not None
    assert key_of({"prior": distributions.Gamma(400.0, 40.0)}) is None
