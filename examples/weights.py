"""Turns a solved allocation of variance into the weights of a prediction model, and checks them by simulation.

    varalloc solve examples/weights.json > result.json
    python3 examples/weights.py examples/weights.json result.json

The paper models each prediction X as an Ornstein-Uhlenbeck process, which is pulled towards its mean at a rate, and
shaken by noise:

    dX = rate * (mean - X) * dt + noise * dW

In the long run X is Gaussian with the variance noise^2 / (2 * rate). docs/how-to/model-weights.md explains the rest.
It needs NumPy.
"""

import argparse
import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Json = dict[str, Any]

PATHS = 50_000
# A step's length, in units of the process's own time, 1 / rate. Steps this short overstate the variance by 0.25%.
STEP = 0.005
# After this time, in the same units, the variance is within 0.04% of its long-run value.
DURATION = 4.0


@dataclass
class Estimate:
    """A simulated mean."""

    mean: float
    standard_error: float

    def __str__(self) -> str:
        return f"{self.mean:.6g}, give or take {self.standard_error:.1g}"


def rates_for(variances: Floats, noise: float) -> Floats:
    """The rates whose long-run variances are these. A variance of 0 takes an infinite rate."""
    with np.errstate(divide="ignore"):
        return noise**2 / (2 * variances)


def simulate(means: Floats, rates: Floats, noise: float, random: np.random.Generator) -> Floats:
    """Runs many copies of each process by Euler's method, and returns their last values, one column to a variable.

    It uses only the equation of motion, so it checks the formula for the variance and does not assume it.
    """
    predictions = np.tile(means, (PATHS, 1))
    for variable, rate in enumerate(rates):
        if math.isinf(rate):
            continue
        dt = STEP / rate
        mean = means[variable]
        values = np.full(PATHS, mean)
        for _ in range(round(DURATION / STEP)):
            values += rate * (mean - values) * dt + noise * math.sqrt(dt) * random.standard_normal(PATHS)
        predictions[:, variable] = values
    return predictions


def revenue(instance: Json, predictions: Floats, click_rates: Floats) -> Estimate:
    """Each auction goes to the highest bid times prediction, and earns the winner's bid times its true click rate."""
    sets = instance.get("sets") or [list(range(predictions.shape[1]))]
    bids = instance.get("bids") or [[1.0] * len(members) for members in sets]
    weights = instance.get("weights") or [1.0] * len(sets)
    reserves = instance.get("reserves") or [None] * len(sets)
    paths = np.arange(len(predictions))
    totals = np.zeros(len(predictions))
    for members, set_bids, weight, reserve in zip(sets, bids, weights, reserves, strict=True):
        offers = predictions[:, members] * set_bids
        winners = offers.argmax(axis=1)
        earned = (click_rates[:, members] * set_bids)[paths, winners]
        if reserve is not None:
            earned = np.where(offers[paths, winners] > reserve, earned, reserve)
        totals += weight * earned
    return Estimate(float(totals.mean()), float(totals.std(ddof=1)) / math.sqrt(len(totals)))


def read_json(path: Path, wrapper: str) -> Json:
    """The file's object, or the one inside it under `wrapper`, as an instance is in a request and a result in a job."""
    try:
        content: Json = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise SystemExit(f"cannot read {path} as JSON: {error}") from None
    inner: Json = content.get(wrapper, content)
    return inner


def report(instance: Json, result: Json, noise: float) -> None:
    means = np.array(instance["means"], dtype=float)
    variances = np.array(result["variances"], dtype=float)
    rates = rates_for(variances, noise)
    random = np.random.default_rng(0)
    predictions = simulate(means, rates, noise, random)

    print(f"{'name':12}{'variance':>12}{'rate':>10}{'simulated variance':>21}")
    for variable, name in enumerate(instance.get("names") or range(len(means))):
        simulated = (predictions[:, variable] - means[variable]).var()
        print(f"{name!s:12}{variances[variable]:12.3g}{rates[variable]:10.3g}{simulated:21.3g}")

    # The paper's variance is noise^2 / rate, without the 2, so its rates are twice ours.
    papers_predictions = simulate(means, 2 * rates, noise, random)
    print(f"\nThe solver's objective: {result['objective']:.6g}")
    print(f"Simulated with these rates: {revenue(instance, predictions, predictions)}")
    print(f"Simulated with the paper's formula: {revenue(instance, papers_predictions, papers_predictions)}")

    constant = np.broadcast_to(means, predictions.shape)
    print(f"\nRevenue if every prediction stays at its mean: {revenue(instance, constant, constant).mean:.6g}")
    print(f"Simulated revenue if the movement is only noise: {revenue(instance, predictions, constant)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("request", type=Path, help="the request or instance that was solved")
    parser.add_argument("result", type=Path, help="its result, or the whole job")
    parser.add_argument("--noise", type=float, default=0.02, help="how hard a prediction is shaken; 0.02 by default")
    arguments = parser.parse_args()
    instance = read_json(arguments.request, "instance")
    result = read_json(arguments.result, "result")
    if not 0 < arguments.noise < math.inf:
        parser.error("--noise must be above 0")
    if "means" not in instance or "variances" not in result:
        parser.error("give the request first, and then the result of a job that has ended")
    if len(result["variances"]) != len(instance["means"]) or result.get("names") != instance.get("names"):
        parser.error("the result has other variables than the request")
    if "learning" in instance:
        parser.error("this is a plan of impressions; weights need a budget of variance")
    if "factor" in result:
        parser.error('one rate for each variable cannot make them correlated; solve without "correlation": "free"')
    report(instance, result, arguments.noise)


if __name__ == "__main__":
    main()
