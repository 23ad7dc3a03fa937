"""Whether a matrix is a recursive code, or some of its columns, with the rows and columns in any order.

Such a matrix needs no proof that it is uniquely decodable, and the fast decoders of the recursive code apply to it.
"""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.coding.columns import choose_columns
from ocdma_bench.coding.construction import capacity, recursive_matrix
from ocdma_bench.coding.limits import MAX_LENGTH

_MOST_STEPS = 3000
"""The search for an order of rows gives up after so many steps. A whole code takes little more than L."""

Order = tuple[int, ...]


def columns_in_recursive(matrix: NDArray[np.uint8]) -> Order | None:
    """Return each user's column in the recursive code, if the (L, K) matrix is made of those with rows as printed."""
    known = {column.tobytes(): index for index, column in enumerate(recursive_matrix(len(matrix)).T)}
    columns = tuple(known.get(column.tobytes(), -1) for column in matrix.T)
    if -1 in columns or len(set(columns)) < len(columns):
        return None
    return columns


def find_in_recursive(matrix: NDArray[np.uint8]) -> tuple[Order, Order] | tuple[None, None]:
    """Return the order of rows that turns the matrix into columns of the recursive code, and those columns."""
    for rows in _row_orders(matrix):
        columns = columns_in_recursive(matrix[rows])
        if columns is not None:
            return tuple(map(int, rows)), columns
    return None, None


def _row_orders(matrix: NDArray[np.uint8]) -> Iterator[Any]:
    """Yield the orders of rows to try.

    A code has symmetries, so several orders can fit. Those that leave its users where they usually are come first.
    """
    length, users = matrix.shape
    if length > MAX_LENGTH or users > capacity(length):
        return
    whole = recursive_matrix(length)
    weights = matrix.sum(axis=0, dtype=np.intp)
    whole_weights = whole.sum(axis=0, dtype=np.intp)
    if not Counter(weights.tolist()) <= Counter(whole_weights.tolist()):  # No order of rows changes a column's weight.
        return
    as_given = np.arange(length)
    if users < capacity(length):
        yield as_given
    # If the matrix has the usual columns in their usual order, sorting the rows of both matches them up.
    usual = whole[:, choose_columns(length, users)]
    yield np.lexsort(matrix.T)[np.argsort(np.lexsort(usual.T))]
    yield as_given
    yield from _RowSearch(matrix, whole).orders([], weights, whole_weights)


class _RowSearch:
    """A backtracking search for the row of `matrix` that matches each row of the `whole` recursive code in turn.

    Columns that agree in weight, and in the rows matched so far, form a group. The next row splits each group into its
    zeros and its ones. No part may have more columns in `matrix` than it has in the whole code.
    """

    def __init__(self, matrix: NDArray[np.uint8], whole: NDArray[np.uint8]) -> None:
        self._matrix = matrix
        self._whole = whole
        self._steps = 0

    def orders(self, rows: list[int], groups: NDArray[np.intp], whole_groups: NDArray[np.intp]) -> Iterator[list[int]]:
        """Yield each order that begins with `rows`. The groups give a number to each column of the two matrices."""
        if len(rows) == len(self._matrix):
            yield rows
            return
        # The zeros of group g become part 2 g, and its ones part 2 g + 1.
        whole_parts = 2 * whole_groups + self._whole[len(rows)]
        parts_by_row = 2 * groups + self._matrix
        part_numbers, next_whole_groups = np.unique(whole_parts, return_inverse=True)
        for row in np.setdiff1d(_fitting_rows(parts_by_row, whole_parts), rows).tolist():
            if self._steps == _MOST_STEPS:
                return
            self._steps += 1
            next_groups = np.searchsorted(part_numbers, parts_by_row[row])
            yield from self.orders([*rows, row], next_groups, next_whole_groups)


def _fitting_rows(parts_by_row: NDArray[np.intp], whole_parts: NDArray[np.intp]) -> NDArray[np.intp]:
    """Return the rows of `parts_by_row` (L, K) that put no more columns into any part than `whole_parts` does."""
    room = np.bincount(whole_parts, minlength=whole_parts.max() + 2)
    length = len(parts_by_row)
    # Giving each row a range of numbers to itself lets one call count them all.
    numbered = parts_by_row + len(room) * np.arange(length)[:, None]
    counts = np.bincount(numbered.ravel(), minlength=len(room) * length).reshape(length, -1)
    return np.flatnonzero((counts <= room).all(axis=1))
