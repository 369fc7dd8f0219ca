"""Compiled code kept between processes: it is found again, and no state of the folder does harm."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from stssm import laplace
from stssm._base import cache
from stssm._base import jax as backend
from stssm._base.errors import InputError, StssmWarning
from stssm.laplace._compile import Kernel, doubles
from stssm.laplace._identity import identify
from stssm.laplace._layout import make_layout
from stssm.laplace._plain import freeze


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("STSSM_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def compilations(monkeypatch):
    levels, compile_lowered = [], backend.compile_lowered
    monkeypatch.setattr(
        backend, "compile_lowered", lambda code, level: levels.append(level) or compile_lowered(code, level)
    )
    return levels


def tripled():
    """By a new kernel, as in a new process."""
    return Kernel(lambda x: 3 * x, (doubles(2),), 0, "tripled")(np.array([1.0, 2.0])).tolist()


SCRIPT = """
import sys, jax.numpy as jnp, numpy as np
from stssm import laplace
from stssm._base import jax as backend
if sys.argv[1] == "again":
    backend.compile_lowered = None
def nll(p):
    return jnp.logaddexp(p["u"], p["a"]).sum() + jnp.linalg.cholesky(jnp.eye(2) * jnp.exp(p["a"])).sum()
field = laplace.GMRF("u", laplace.independent(3, log_sd="a"))
marginal = laplace.Marginal([field, nll], {"u": np.zeros(3), "a": 0.5}, ["u"])
value, gradient = marginal.value_and_gradient(marginal.start)
print(value.hex(), gradient.tobytes().hex())
"""


def test_a_second_process_compiles_nothing_and_gets_the_same_bits(folder):
    first, second = (
        subprocess.run([sys.executable, "-c", SCRIPT, run], capture_output=True, text=True, check=False)
        for run in ("first", "again")
    )
    assert (first.returncode, second.returncode, second.stderr) == (0, 0, "")
    assert first.stdout == second.stdout


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[:-9],
        lambda content: content[:-9] + bytes([content[-9] ^ 1]) + content[-8:],
    ],
)
def test_damaged_entries_are_compiled_again_and_mended(folder, compilations, damage):
    tripled()
    for path in folder.iterdir():
        path.write_bytes(damage(path.read_bytes()))
    assert tripled() == tripled() == [3, 6]
    assert len(compilations) == 2


def test_an_entry_under_another_name_or_of_another_user_is_not_used(folder, monkeypatch):
    cache.write("a", b"first")
    (first,) = folder.iterdir()
    cache.write("b", b"second")
    (second,) = set(folder.iterdir()) - {first}
    second.write_bytes(first.read_bytes())
    assert (cache.read("a"), cache.read("b")) == (b"first", None)
    monkeypatch.setattr(os, "geteuid", lambda: first.stat().st_uid + 1, raising=False)
    assert cache.read("a") is None


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS, errno.EACCES])
def test_a_folder_that_cannot_be_written_is_passed_over(folder, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(Path, "write_bytes", refuse)
    assert tripled() == [3, 6]
    assert not list(folder.iterdir())


def test_a_file_in_place_of_the_folder_is_left_alone(folder):
    folder.write_text("notes")
    assert tripled() == [3, 6]
    assert folder.read_text() == "notes"


def test_the_size_is_bounded_by_removing_our_least_used_entries(folder, monkeypatch):
    monkeypatch.setenv("STSSM_CACHE_MB", "0.01")
    folder.mkdir()
    (folder / "thesis.txt").write_bytes(bytes(20_000))
    generator = np.random.default_rng(0)
    for number in range(30):
        cache.write(str(number), generator.bytes(1000))
        for path in folder.glob("*.stssm"):
            os.utime(path, (path.stat().st_mtime - 10,) * 2)
        assert cache.read("0")
        assert sum(path.stat().st_size for path in folder.glob("*.stssm")) <= 10_000
    assert cache.read("29") and not cache.read("1")
    assert (folder / "thesis.txt").exists()


def test_the_switch(tmp_path, monkeypatch, compilations):
    for name in ("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setenv("STSSM_CACHE", "off")
    tripled()
    assert not list(tmp_path.iterdir())
    monkeypatch.delenv("STSSM_CACHE")
    assert tripled() == tripled()
    assert len(compilations) == 2
    assert list(tmp_path.rglob("*.stssm"))


def test_a_function_that_calls_jit_is_known_to_other_processes():
    assert identify(freeze(lambda x: jnp.where(x > 0, x, 0.0), np.ones(3)))


def test_only_the_packages_own_functions_are_known_by_name():
    assert identify(laplace.ar1, (1, "a")) != identify(laplace.ar1, (1.0, "a"))
    assert identify(tripled) is identify(lambda: 0) is identify(np.ones(2)) is None


@pytest.mark.parametrize("rule", ["jvp", "vjp", "second derivative"])
@pytest.mark.parametrize("is_plain", [True, False])
def test_a_mended_derivative_rule_is_used(rule, is_plain):
    def cube_with(factor):
        slope = jax.custom_jvp(lambda x: 3 * x**2)
        slope.defjvps(lambda tangent, _, x: 2 * factor * x * tangent)
        cube = (jax.custom_vjp if rule == "vjp" else jax.custom_jvp)(lambda x: x**3)
        if rule == "vjp":
            cube.defvjp(lambda x: (x**3, x), lambda x, weight: (factor * x**2 * weight,))
        else:
            cube.defjvps(lambda tangent, _, x: (factor * x**2 if rule == "jvp" else slope(x)) * tangent)
        return cube

    def nll(p, data=None):
        return cube(p["a"]).sum()

    layout = make_layout({"a": 2.0}, ["a"])
    for factor in (2.0, 3.0):
        cube = cube_with(factor)
        term = laplace.Plain(nll) if is_plain else laplace.Local(nll, {"a": "a"})
        bound = term.bind(layout)
        if rule == "second derivative":
            assert 2 * bound.expand(layout.start).entries().sum() == 4 * factor
        else:
            assert bound.value_and_gradient(layout.start)[1][0] == 4 * factor


def test_options_that_the_compiler_lacks_are_dropped(folder, monkeypatch):
    monkeypatch.setitem(backend._OPTIONS, "xla_cpu_of_a_past_version", True)
    assert tripled() == [3, 6]


def test_single_precision_is_reported():
    def nll(p, y):
        return ((y - p["a"]) ** 2).sum()

    layout = make_layout({"a": 0.0})
    with pytest.warns(StssmWarning, match="data has only single precision"):
        laplace.Plain(nll, jnp.ones(2, "float32")).bind(layout)
    with jax.enable_x64(False), pytest.raises(InputError, match="single precision"):
        laplace.Plain(nll, np.ones(2)).bind(layout)
