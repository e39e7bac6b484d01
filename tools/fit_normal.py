"""Prints the coefficients in src/gauss/normal.rs: minimax fits of relative error, by the Remez exchange.

With --check it exits with 1 unless that file holds exactly these numbers.
"""

import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpmath import mp

mp.dps = 50
Number = Any  # mpmath has no types.
GRID_POINTS = 4000
SKETCH_REACH = mp.mpf("3.8")


def tail_ratio(z: Number) -> Number:
    """P(Z > z) over exp(-z^2 / 2)."""
    return mp.erfc(z / mp.sqrt(2)) / 2 * mp.exp(z * z / 2)


def fit(target: Callable[[Number], Number], grid: list[Number], above: int, below: int) -> list[list[Number]]:
    """A numerator of `above` terms, and a denominator of `below` terms that starts with 1."""
    values, count = [target(x) for x in grid], above + below
    chosen = [round((len(grid) - 1) * k / (count - 1)) for k in range(count)]
    denominator = [mp.one] + [mp.zero] * (below - 1)
    while True:
        # The levelled error multiplies the denominator, so the linear system is solved again until it settles.
        for _ in range(8):
            rows = [
                [grid[i] ** power / values[i] for power in range(above)]
                + [-(grid[i] ** power) for power in range(1, below)]
                + [(-1) ** k * mp.polyval(denominator[::-1], grid[i])]
                for k, i in enumerate(chosen)
            ]
            unknowns = list(mp.lu_solve(mp.matrix(rows), mp.ones(count, 1)))
            numerator, denominator = unknowns[:above], [mp.one, *unknowns[above:-1]]
        fitted = (mp.polyval(numerator[::-1], x) / mp.polyval(denominator[::-1], x) for x in grid)
        errors = [found / value - 1 for found, value in zip(fitted, values, strict=True)]
        extremes = [0]
        for i, error in enumerate(errors):
            if error * errors[extremes[-1]] < 0:
                extremes.append(i)
            elif abs(error) > abs(errors[extremes[-1]]):
                extremes[-1] = i
        if extremes == chosen:
            return [numerator, denominator]
        assert len(extremes) == count, "the errors do not alternate"
        chosen = extremes


def coefficients() -> dict[str, list[float]]:
    cosines = [mp.cos(mp.pi * k / GRID_POINTS) for k in range(GRID_POINTS + 1)]
    fractions = [-cosine / 2 for cosine in cosines]
    # Even in z / (z + 4), in which the ratio is nearly a polynomial.
    distances = [4 * t / (1 - t) for t in ((1 - cosine) / 2 * 39 / 43 for cosine in cosines)]
    tables = {}
    for prefix, power_terms, ratio_terms in (("", 10, 9), ("ROUGH_", 5, 4)):
        tables[f"{prefix}POWER_OF_TWO"] = fit(lambda x: 2**x, fractions, power_terms, 1)[0]
        above, below = fit(tail_ratio, distances, ratio_terms, ratio_terms + 1)
        tables |= {f"{prefix}RATIO_ABOVE": above, f"{prefix}RATIO_BELOW": below}
    # The sketch's polynomials are in z^2.
    squares = [mp.mpf("1e-20") + (1 - cosine) / 2 * SKETCH_REACH**2 for cosine in cosines]
    tables["SKETCH_CDF"] = fit(lambda x: mp.erf(mp.sqrt(x / 2)) / 2 / mp.sqrt(x), squares, 7, 1)[0]
    tables["SKETCH_BELL_ROOT"] = fit(lambda x: mp.exp(-x / 16), squares, 4, 1)[0]
    return {name: [float(term) for term in terms] for name, terms in tables.items()}


def main() -> int:
    tables = coefficients()
    if sys.argv[1:] != ["--check"]:
        for name, terms in tables.items():
            print(f"const {name}: [f64; {len(terms)}] = {terms};")
        return 0
    source = (Path(__file__).parents[1] / "src/gauss/normal.rs").read_text()
    found = re.findall(r"const (\w+): \[f64; \d+\] =\s*\[(.*?)\];", source, re.DOTALL)
    return int({name: [float(term) for term in terms.split(",") if term.strip()] for name, terms in found} != tables)


if __name__ == "__main__":
    sys.exit(main())
