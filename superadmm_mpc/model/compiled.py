"""CasADi functions on NumPy buffers: as machine code where there is a C compiler.

CasADi stores by columns, so its (r, c) matrix is an array of shape (c, r) here, and its column a
flat array. Its own `map` would copy a horizon's arrays several times over, so the loop is ours.
"""

import ctypes
import re
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from superadmm_mpc.arrays import Array
from superadmm_mpc.model.libraries import find_compiler, load_library

# Every field has the size of a pointer, so that a row of integers is one of these.
_LOOP = """
#include <stdint.h>
typedef struct {
    int (*function)(char **arg, char **res, void *iw, void *w, int memory);
    intptr_t calls, inputs, outputs;
    const struct { char *first; intptr_t stride; } *arrays;
    char **arg, **res;
    void *iw, *w;
} sweep;

void run_sweeps(const sweep *s)
{
    for (; s->function; s++)
        for (intptr_t k = 0; k < s->calls; k++) {
            for (intptr_t i = 0; i < s->inputs; i++)
                s->arg[i] = s->arrays[i].first + k * s->arrays[i].stride;
            for (intptr_t i = 0, j = s->inputs; i < s->outputs; i++, j++)
                s->res[i] = s->arrays[j].first + k * s->arrays[j].stride;
            s->function(s->arg, s->res, s->iw, s->w, 0);
        }
}
"""


class Sweep(NamedTuple):
    """Calls of one function. `arrays` are its arguments, and then its results.

    An array of just the size of its argument serves every call, and of any other, call k takes
    row k. So `a[1:]` gives each stage its successor, and `a[::-1]` goes backwards.
    """

    function: ca.Function
    arrays: Sequence[Array]
    calls: int = 1


class Sweeps:
    """`run()` makes them all, in order. Use it from one thread at a time."""

    run: Callable[[], Any]

    def __init__(self, sweeps: Sequence[Sweep], native: bool = True) -> None:
        functions = tuple(sweep.function for sweep in sweeps)
        dense, library = _prepared(functions, find_compiler() if native else None)
        bound = [(each, _rows(sweep)) for each, sweep in zip(dense, sweeps, strict=True)]
        self.native = library is not None
        self.run = _Interpreted(bound).run if library is None else _native(bound, library)


class Compiled(Sweeps):
    """One call: write into `inputs`, call `run()`, and read `outputs`.

    `inputs` and `outputs` may bring arrays of the caller's own, of any shape.
    """

    def __init__(
        self,
        function: ca.Function,
        native: bool = True,
        inputs: Sequence[Array | None] = (),
        outputs: Sequence[Array | None] = (),
    ) -> None:
        self.inputs = _buffers([function.size_in(i) for i in range(function.n_in())], inputs)
        self.outputs = _buffers([function.size_out(i) for i in range(function.n_out())], outputs)
        super().__init__([Sweep(function, self.inputs + self.outputs)], native)

    def __call__(self, *arguments: ArrayLike) -> tuple[Array, ...]:
        """The outputs are the buffers, which the next call overwrites."""
        for buffer, argument in zip(self.inputs, arguments, strict=True):
            buffer[...] = argument
        self.run()
        return self.outputs


# Each function with its arrays, which have a row for each call.
_Bound = list[tuple[ca.Function, list[Array]]]


class _Interpreted:
    def __init__(self, bound: _Bound) -> None:
        self._bound, self._buffers, self._calls = bound, [], []  # a buffer holds only addresses
        for function, arrays in bound:
            inputs = function.n_in()
            for rows in zip(*arrays, strict=True):
                buffer, evaluate = function.buffer()
                for index, row in enumerate(rows):
                    if row.size and index < inputs:
                        buffer.set_arg(index, row.data)
                    elif row.size:
                        buffer.set_res(index - inputs, row.data)
                self._buffers.append(buffer)
                self._calls.append(evaluate)

    def run(self) -> None:
        for evaluate in self._calls:
            evaluate()


def _native(bound: _Bound, library: ctypes.CDLL) -> Callable[[], Any]:
    table, memory = [], []
    for function, arrays in bound:
        places = np.array([(rows.ctypes.data, rows.strides[0]) for rows in arrays], dtype=np.intp)
        sizes = function.sz_arg(), function.sz_res(), function.sz_iw(), function.sz_w()
        own = [places, *(np.zeros(size) for size in sizes)]
        address = ctypes.cast(library[function.name()], ctypes.c_void_p).value
        counts = len(arrays[0]), function.n_in(), function.n_out()
        table.append([address, *counts, *(array.ctypes.data for array in own)])
        memory.append((own, arrays))
    end = [0] * len(table[0])
    pointer: Any = np.array([*table, end], dtype=np.uintp).ctypes.data_as(ctypes.c_void_p)
    pointer.memory = memory  # lives for as long as anything can call
    return partial(library.run_sweeps, pointer)


def _rows(sweep: Sweep) -> list[Array]:
    """Each array as a view with one flat row for each call."""
    function, views = sweep.function, []
    sizes = [function.numel_in(i) for i in range(function.n_in())]
    sizes += [function.numel_out(i) for i in range(function.n_out())]
    for index, (array, size) in enumerate(zip(sweep.arrays, sizes, strict=True)):
        is_shared = array.size == size
        first = array if is_shared or len(array) != sweep.calls else array[:1]
        if first.size != size or first.dtype != np.float64 or not first.flags.carray:
            raise ValueError(f"buffer {index} must be {size} contiguous, writable floats a call")
        strides = 0 if is_shared else array.strides[0], array.itemsize
        views.append(np.lib.stride_tricks.as_strided(first, (sweep.calls, size), strides))
    return views


@lru_cache(maxsize=64)
def _prepared(
    functions: tuple[ca.Function, ...], compiler: str | None
) -> tuple[list[ca.Function], ctypes.CDLL | None]:
    """Remembered, since a controller that is updated puts new buffers on the same functions."""
    distinct = {id(function): function for function in functions}
    dense = {key: _dense(f"f{index}", distinct[key]) for index, key in enumerate(distinct)}
    library = None
    if compiler is not None:
        library = load_library(_source(list(dense.values())), compiler)
    return [dense[id(function)] for function in functions], library


def _source(functions: list[ca.Function]) -> str:
    generator = ca.CodeGenerator("generated")
    for function in functions:
        generator.add(function)
    source: str = generator.dump()
    # Only a function that another calls can miss an array. Without the tests for that, the code
    # runs a fifth faster, and compiles in two thirds of the time.
    if source.count("static int casadi_f") == len(functions):
        source = re.sub(r"arg\[\d+\]\? (arg\[\d+\]\[\d+\]) : 0", r"\1", source)
        source = re.sub(r"if \(res\[\d+\]!=0\) (?=res)", "", source)
    return source + _LOOP


def _dense(name: str, function: ca.Function) -> ca.Function:
    """The same function under another name, with the zeros of its outputs stored too."""
    kind: Any = ca.SX if function.is_a("SXFunction") else ca.MX
    arguments = [kind.sym("argument", *function.size_in(i)) for i in range(function.n_in())]
    return ca.Function(name, arguments, [ca.densify(each) for each in function.call(arguments)])


def _buffers(sizes: list[tuple[int, int]], given: Sequence[Array | None]) -> tuple[Array, ...]:
    buffers = [np.zeros(rows if columns == 1 else (columns, rows)) for rows, columns in sizes]
    for index, array in enumerate(given):
        if array is not None:
            buffers[index] = array
    return tuple(buffers)
