"""Carries out the instructions of one spectral step, which `stepping.spectral` writes."""

import numpy as np
from numba import carray
from rocket_fft import dct, dst, r2r_fftpack

from ecopde_solvers.compiled import slots as at
from ecopde_solvers.compiled.calls import array_helper, call, offset, to_address
from ecopde_solvers.compiled.krogstad import set_increment, set_weights
from ecopde_solvers.compiled.pointers import Doubles, Integers

INSTRUCTIONS = at.SUM_WIDTH  # they follow the stage's row
THREADED_FROM = 1 << 14


@array_helper
def _gather(source: Doubles, target: Doubles, table: Doubles, instruction: Integers) -> None:
    """target[:, j, :] = factor[j] * source[:, index[j], :], with the indices and then the factors in `table`."""
    length, inner, new_length = instruction[at.LENGTH], instruction[at.INNER], instruction[at.NEW_LENGTH]
    for outer in range(instruction[at.OUTER]):
        given, made = offset(source, outer * length * inner), offset(target, outer * new_length * inner)
        if inner == 1:
            for j in range(new_length):
                made[j] = table[new_length + j] * given[int(table[j])]
            continue
        for j in range(new_length):
            row, new_row, factor = offset(given, int(table[j]) * inner), offset(made, j * inner), table[new_length + j]
            for i in range(inner):
                new_row[i] = factor * row[i]


@array_helper
def _transform(source: Doubles, target: Doubles, instruction: Integers, axis_number: Integers, threads: int) -> None:
    size = (instruction[at.OUTER], instruction[at.LENGTH], instruction[at.INNER])
    given, made, forward = carray(source, size), carray(target, size), instruction[at.TABLE] == 1
    axis = carray(axis_number, 1)
    workers = threads if given.size >= THREADED_FROM else 1
    if instruction[at.OPERATION] == at.FOURIER:
        r2r_fftpack(given, made, axis, forward, forward, 1.0, workers)
    elif instruction[at.OPERATION] == at.COSINE:
        dct(given, made, axis, 2 if forward else 3, 1.0, False, workers)
    else:
        dst(given, made, axis, 2 if forward else 3, 1.0, False, workers)


@array_helper
def _multiply(source: Doubles, target: Doubles, table: Doubles, instruction: Integers) -> None:
    outer, length, inner = instruction[at.OUTER], instruction[at.LENGTH], instruction[at.INNER]
    new_length = instruction[at.NEW_LENGTH]
    matrix = carray(table, (new_length, length))
    if inner > 1:
        np.dot(matrix, carray(source, (length, inner)), carray(target, (new_length, inner)))
    elif outer > 1:
        np.dot(carray(source, (outer, length)), matrix.T, carray(target, (outer, new_length)))
    else:
        np.dot(matrix, carray(source, length), carray(target, new_length))


def step(
    pool: Doubles,
    shape: Integers,
    parameters: Doubles,
    terms: Integers,
    _weights: Doubles,
    t: float,
    size: float,
    _first: int,
    _last: int,
    _part: int,
) -> int:
    """Runs the instructions that follow the stage's row. `slots` lists their fields."""
    # The stage's own row holds the pointwise kernel's address, the thread count and the axis to transform.
    pointwise, threads, axis = to_address(terms[0]), terms[1], offset(terms, 2)
    instruction = offset(terms, INSTRUCTIONS)
    while instruction[at.OPERATION] != at.END:
        operation, length = instruction[at.OPERATION], instruction[at.LENGTH]
        source, target = offset(pool, instruction[at.FROM]), offset(pool, instruction[at.TO])
        table = offset(pool, instruction[at.TABLE])
        if operation == at.GATHER:
            _gather(source, target, table, instruction)
        elif operation == at.MATRIX:
            _multiply(source, target, table, instruction)
        elif operation <= at.SINE:
            _transform(source, target, instruction, axis, threads)
        elif operation == at.POINTWISE:
            call(pointwise, (source, target, table, parameters, t + 0.25 * instruction[at.OUTER] * size, length))
        elif operation == at.SCALE:
            for i in range(length):
                target[i] = table[i] * source[i]
        elif operation == at.SCALE_ADD:
            for i in range(length):
                target[i] += table[i] * source[i]
        elif operation == at.SET_WEIGHTS:
            set_weights(target, length, length, 0.25 * instruction[at.OUTER] * size, 0)
        else:
            set_increment(target, length, source, length, instruction[at.OUTER], 1, 0)
        instruction = offset(instruction, at.INSTRUCTION_SIZE)
    return 0
