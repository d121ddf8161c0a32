"""Reading the mpmath tables, and scoring results against them.

An error is measured against what rounding the arguments already costs:
|error| / (|value| + sum of |argument * derivative|). Budgets are for that ratio.
"""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

VALUE_BUDGET = {"float64": 4e-15, "float32": 2e-6}
GRADIENT_BUDGET = 1e-11
HESSIAN_BUDGET = 1e-8
UNDERFLOW = {"float64": 1e-290, "float32": 1e-30}
# The arguments that pass smoothly through 0, so that a small value is no small scale.
NOT_SCALES = {"prentice": (1, 3), "pearson3": (1,), "gev": (1,), "gpd": (1,)}


class Table(NamedTuple):
    args: np.ndarray  # (rows, arguments)
    sizes: np.ndarray  # of a relative change in each argument
    value: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray | None
    floor: float  # 1 for the log of a density or a constant, where 0 is an ordinary value

    def columns(self, dtype="float64"):
        return list(self.args.astype(dtype).T)

    def take(self, rows):
        return Table(*(None if part is None else part[rows] for part in self[:-1]), self.floor)

    def within(self, dtype):
        """The rows whose arguments and value the type can hold."""
        sizes = np.abs(np.column_stack([self.args, self.value]))
        small = UNDERFLOW[dtype]
        return self.take(((sizes == 0) | (sizes > small) & (sizes < 1 / small)).all(1))

    def exp(self):
        value = np.exp(self.value)
        gradient = value[:, None] * self.gradient
        return self._replace(value=value, gradient=gradient, hessian=None, floor=0)

    @property
    def scale(self):
        return np.abs(self.value) + np.abs(self.sizes * self.gradient).sum(1) + self.floor

    def value_errors(self, got):
        return np.abs(got - self.value) / (self.scale + UNDERFLOW[got.dtype.name])

    def gradient_errors(self, got):
        """Each derivative on its own, unless it is under a thousandth of the function's scale."""
        allowed = np.abs(self.sizes * self.gradient) + 1e-3 * self.scale[:, None]
        return (self.sizes * np.abs(got - self.gradient) / (allowed + 1e-290)).max(1)

    def hessian_errors(self, got):
        sizes = self.sizes[:, :, None] * self.sizes[:, None, :]
        allowed = np.abs(sizes * self.hessian) + 1e-3 * self.scale[:, None, None]
        return (sizes * np.abs(got - self.hessian) / (allowed + 1e-290)).max((1, 2))

    def check(self, errors, budget):
        errors = np.nan_to_num(errors, nan=np.inf)
        worst = errors.argmax()
        assert errors[worst] <= budget, f"error {errors[worst]:.2g} at {self.args[worst].tolist()}"


def load(table, function):
    lines = Path(__file__).with_name(f"{table}.jsonl").read_text().splitlines()
    rows = [json.loads(line) for line in lines]
    args = np.array([row["args"] for row in rows])
    sizes = np.abs(args)
    for position in NOT_SCALES.get(table, ()):
        sizes[:, position] = np.maximum(sizes[:, position], 1)
    value, gradient, *hessian = map(np.array, zip(*(row[function] for row in rows), strict=True))
    floor = float(
        function.endswith(("logpdf", "logpmf", "log_hazard", "log_pbdv", "log_normalizer"))
    )
    return Table(args, sizes, value, gradient, hessian[0] if hessian else None, floor)


def inverted(table):
    """From a table of a log tail at (x, *params), the table of x at (tail, *params)."""
    moves = np.abs(table.sizes * table.gradient)[:, 0] > 1e-12  # in a gap, no tail fixes x
    table = table.take((table.value > -660) & (table.value < -1e-3) & moves)
    p, x = np.exp(table.value), table.args[:, 0]
    slopes = np.column_stack([1 / p, -table.gradient[:, 1:]]) / table.gradient[:, :1]
    args = np.column_stack([p, table.args[:, 1:]])
    # p comes from its rounded log, so it is itself only good to |log p| roundings.
    sizes = np.column_stack([p * np.maximum(1, -table.value), table.sizes[:, 1:]])
    return Table(args, sizes, x, slopes, None, 0)
