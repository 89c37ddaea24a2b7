"""Sparse LU factorisation of a power flow's Jacobian, in one 2×2 block per pair of buses, in the order of `ldl`.

Block k is stored row by row at 4k..4k+3. The diagonal blocks come first; then each block below the diagonal, by column,
is followed by its mirror image above.
"""

from typing import NamedTuple

import numpy as np

from tep.arrays import Ints
from tep.engine.physics.solver.lanes import Rows, compiled
from tep.engine.physics.solver.ldl import Pattern


class Blocks(NamedTuple):
    rank: Ints  # the place of each bus in the elimination order
    start: Ints  # column j holds the pairs of blocks start[j]..start[j+1]
    row: Ints  # of each pair
    target: Ints  # the block that each update lands on, in the order `factor` makes them
    across: Ints  # per arc, the block in the row of its own bus and the column of the other


def blocks(pattern: Pattern, bus: Ints) -> Blocks:
    """`bus` is that of each arc."""
    size = len(pattern.rank)
    kept = (pattern.column % 2 == 1) & (pattern.row % 2 == 0)
    row, column = pattern.row[kept] // 2, pattern.column[kept] // 2
    start = np.searchsorted(column, np.arange(size + 1))

    def block(i: Ints, j: Ints) -> Ints:
        pair = np.searchsorted(column * size + row, np.minimum(i, j) * size + np.maximum(i, j))
        return np.where(i == j, i, size + 2 * pair + (i < j))

    height = np.diff(start)[column]
    first = np.repeat(np.arange(len(row)), height)
    second = start[column[first]] + np.arange(len(first)) - (np.cumsum(height) - height)[first]
    own = pattern.rank[bus]
    return Blocks(pattern.rank, start, row, block(row[first], row[second]), block(own, own[np.arange(len(bus)) ^ 1]))


@compiled
def solve(blocks: Blocks, k: Rows, x: Rows) -> None:
    """Overwrite a right-hand side with the solution, and the matrix with L and D, and with U over its diagonal."""
    start, size, update = blocks.start, len(blocks.rank), 0
    for j in range(size):
        inverse = 1.0 / (k[4 * j] * k[4 * j + 3] - k[4 * j + 1] * k[4 * j + 2])
        a, b, c, d = k[4 * j + 3] * inverse, -k[4 * j + 1] * inverse, -k[4 * j + 2] * inverse, k[4 * j] * inverse
        x0, x1 = a * x[2 * j] + b * x[2 * j + 1], c * x[2 * j] + d * x[2 * j + 1]
        x[2 * j], x[2 * j + 1] = x0, x1
        first, last = 4 * size + 8 * start[j], 4 * size + 8 * start[j + 1]
        for u in range(first + 4, last, 8):
            k[u], k[u + 2] = a * k[u] + b * k[u + 2], c * k[u] + d * k[u + 2]
            k[u + 1], k[u + 3] = a * k[u + 1] + b * k[u + 3], c * k[u + 1] + d * k[u + 3]
        for pair in range(start[j], start[j + 1]):
            p, i = 4 * size + 8 * pair, 2 * blocks.row[pair]
            l0, l1, l2, l3 = k[p], k[p + 1], k[p + 2], k[p + 3]
            x[i] -= l0 * x0 + l1 * x1
            x[i + 1] -= l2 * x0 + l3 * x1
            for u in range(first + 4, last, 8):
                u0, u1, u2, u3, t = k[u], k[u + 1], k[u + 2], k[u + 3], 4 * blocks.target[update]
                update += 1
                k[t] -= l0 * u0 + l1 * u2
                k[t + 1] -= l0 * u1 + l1 * u3
                k[t + 2] -= l2 * u0 + l3 * u2
                k[t + 3] -= l2 * u1 + l3 * u3
    for j in range(size - 2, -1, -1):
        for pair in range(start[j], start[j + 1]):
            u, i = 4 * size + 8 * pair + 4, 2 * blocks.row[pair]
            x[2 * j] -= k[u] * x[i] + k[u + 1] * x[i + 1]
            x[2 * j + 1] -= k[u + 2] * x[i] + k[u + 3] * x[i + 1]


@compiled
def solve_again(blocks: Blocks, k: Rows, x: Rows, transposed: bool) -> None:
    """With the factors that `solve` has left, for another right-hand side of the matrix or of its transpose."""
    start, size = blocks.start, len(blocks.rank)
    right, below = (2, 1) if transposed else (1, 2)  # the places of the entries beside a block's diagonal
    for j in range(size):
        if not transposed:
            _divide(k, x, j, right, below)
        for pair in range(start[j], start[j + 1]):
            p, i = 4 * size + 8 * pair + 4 * transposed, 2 * blocks.row[pair]
            x[i] -= k[p] * x[2 * j] + k[p + right] * x[2 * j + 1]
            x[i + 1] -= k[p + below] * x[2 * j] + k[p + 3] * x[2 * j + 1]
    for j in range(size - 1, -1, -1):
        for pair in range(start[j], start[j + 1]):
            p, i = 4 * size + 8 * pair + 4 * (not transposed), 2 * blocks.row[pair]
            x[2 * j] -= k[p] * x[i] + k[p + right] * x[i + 1]
            x[2 * j + 1] -= k[p + below] * x[i] + k[p + 3] * x[i + 1]
        if transposed:
            _divide(k, x, j, right, below)


@compiled
def _divide(k: Rows, x: Rows, j: int, right: int, below: int) -> None:
    """By a diagonal block."""
    a, b, c, d = k[4 * j], k[4 * j + right], k[4 * j + below], k[4 * j + 3]
    inverse = 1.0 / (a * d - b * c)
    x[2 * j], x[2 * j + 1] = (d * x[2 * j] - b * x[2 * j + 1]) * inverse, (a * x[2 * j + 1] - c * x[2 * j]) * inverse
