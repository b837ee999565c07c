"""pcdg's changes to Numba's compiler keep a kernel's meaning, and still take effect."""

import inspect
import re
import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numba.core.compiler import Compiler
from numba.core.lowering import Lower
from numba.core.pythonapi import PythonAPI

from pcdg.kernels import lowering, pipelines

chooses_passes = pytest.mark.skipif(not pipelines._CHOOSES_PASSES, reason="an older Numba")


class Bundle(NamedTuple):
    values: np.ndarray
    others: np.ndarray
    flags: np.ndarray


def compiled(function, allocates=False, **options):
    return numba.njit(pipeline_class=pipelines.ForPython, _nrt=allocates, **options)(function)


def mix(bundle, out):
    last = 0.5
    for i in range(out.shape[0]):
        row = bundle.values[i]
        for j in range(out.shape[1]):
            if bundle.flags[-1 - j]:
                last = row[j] * bundle.others[i, -j]
            out[i, j] = last
        bundle.flags[i] = i % 2
    return last


def example(order="C"):
    values = np.arange(24.0).reshape(4, 6)
    return Bundle(values, np.asarray(values + 0.25, order=order), np.arange(6) % 3 == 0)


@pytest.mark.parametrize("allocates", [False, True])
@pytest.mark.parametrize(("order", "dtype", "step"), [("C", "f8", 1), ("F", "i4", 2)])
def test_entries_are_read_and_written_as_in_python(allocates, order, dtype, step):
    results = []
    for function in (mix, compiled(mix, allocates)):
        bundle, out = example(order), np.zeros((4, 6), dtype)
        results.append((function(bundle, out[:, ::step]), out.tolist(), bundle.flags.tolist()))
    assert results[0] == results[1]


def test_bounds_are_checked_on_request():
    with pytest.raises(IndexError):
        compiled(mix, boundscheck=True)(example(), np.zeros((5, 6)))


def test_arrays_are_released():
    def doubled(values, count):
        for _ in range(count):
            copy = 2 * values
            if copy[0] > 4:
                return copy
            values = copy
        return values

    function, given = compiled(doubled, allocates=True), np.ones(3)
    function(given, 1)
    before = sys.getrefcount(given)
    assert [function(given, count)[0] for count in (0, 2, 9)] == [1, 4, 8]
    assert sys.getrefcount(given) == before


@pytest.mark.parametrize(
    ("ours", "numbas"),
    [
        (lowering._Lower, Lower),
        (lowering._PythonAPI, PythonAPI),
        (pipelines._Whole, pipelines.JITCodeLibrary),
        (pipelines._Linked, pipelines.JITCodeLibrary),
        (pipelines.ForPython, Compiler),
    ],
)
def test_numba_has_the_methods_that_we_replace(ours, numbas):
    helpers = {"_counts", "_is_entry", "_index_types", "_address", "_pass_builder"}
    methods = {name for name, value in vars(ours).items() if inspect.isfunction(value)}
    assert [name for name in methods - helpers if not hasattr(numbas, name)] == []


def test_neither_bundles_nor_arrays_are_copied_to_the_stack(monkeypatch):
    def first(bundle, i):
        return bundle.values[i, 0] if i else bundle.others[0, i]

    modules, add = [], pipelines._Whole.add_ir_module
    monkeypatch.setattr(
        pipelines._Whole, "add_ir_module", lambda *both: modules.append(str(both[1])) or add(*both)
    )
    assert compiled(first)(example(), 1) == 6
    kernel, wrapper = modules[:2]
    assert "alloca {" not in kernel
    assert len(re.findall(r'call .*@"unpack ', wrapper)) == 3
    assert len(re.findall(r'define .*@"unpack ', wrapper)) == 2


@chooses_passes
def test_loops_are_vectorised_but_not_unrolled_and_the_wrapper_is_plain():
    def add(out, values):
        for i in range(len(out)):
            out[i] += values[i]

    function = compiled(add)
    function(np.zeros(3), np.ones(3))
    (code,) = function.inspect_llvm().values()
    assert "optnone" in code and " x double>" in code
    assert code.count("fadd double") == 1
