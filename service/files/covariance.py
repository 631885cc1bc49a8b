"""A covariance of forecast errors: a square table of numbers, with a row and a column for each step."""

from pathlib import Path

import numpy as np

from optimizer.arrays import Floats
from optimizer.system import MAX_STEPS
from service.errors import InputError
from service.files.numbers import parse_bare
from service.files.table import Row, Table, open_tables

ROUNDING = 1e-3  # of the largest entry: what writing few digits can do to symmetry and definiteness


def read_covariance(path: Path, steps: int) -> Floats:
    """The first `steps` rows and columns."""
    table = open_tables(path)[0]
    lines, rows = _numbers(table)
    for line, row in zip(lines, rows, strict=True):
        if len(row) != len(rows):
            raise table.error(
                line, f"has {len(row)} numbers, but a square matrix of {len(rows)} rows needs {len(rows)}"
            )
    if len(rows) < steps:
        raise InputError(f"{path}: is {len(rows)} by {len(rows)}, but the plan has {steps} steps")

    matrix = np.array(rows, float)
    if (variances := np.diag(matrix)).min() < 0:
        index = int(variances.argmin())
        raise table.error(lines[index], f"the variance in column {index + 1} is negative")
    if (skew := np.abs(matrix - matrix.T)).max() > ROUNDING * np.abs(matrix).max():
        down, across = sorted(divmod(int(skew.argmax()), len(matrix)))
        cause = f"the matrix is not symmetric: column {across + 1} differs from line {lines[across]}, column {down + 1}"
        raise table.error(lines[down], cause)
    matrix = (matrix + matrix.T) / 2
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -ROUNDING * abs(values[-1]):
        raise InputError(
            f"{path}: is not positive semi-definite, as a covariance is: it has the eigenvalue {values[0]:.3g}"
        )
    repaired = (vectors * np.maximum(values, 0)) @ vectors.T if values[0] < 0 else matrix
    return np.asarray(repaired[:steps, :steps])


def _numbers(table: Table) -> tuple[list[int], list[Floats]]:
    written: list[Row] = []
    for line, cells in table.rows():
        while not cells[-1]:
            cells.pop()
        if len(cells) > MAX_STEPS or len(written) == MAX_STEPS:
            raise table.error(line, f"the matrix is larger than the limit of {MAX_STEPS} steps")
        written.append((line, cells))
    lines = [line for line, cells in written for _ in cells]
    numbers = parse_bare(table, lines, [cell for _, cells in written for cell in cells], "an entry")
    rows = np.split(numbers, np.cumsum([len(cells) for _, cells in written], dtype=int))[:-1]
    for (line, _), row in zip(written, rows, strict=True):
        if np.isnan(row).any():
            raise table.error(line, f"column {np.isnan(row).argmax() + 1} holds no number")
    return [line for line, _ in written], rows
