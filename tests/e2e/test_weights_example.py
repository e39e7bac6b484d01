"""examples/weights.py: rates made from a solved allocation give the solver's objective when they are simulated."""

import importlib.util
import json
import math
import subprocess
import sys

import numpy as np
import pytest

from conftest import BINARY, ROOT

EXAMPLE = ROOT / "examples/weights.py"
NOISE = 0.3

specification = importlib.util.spec_from_file_location("weights", EXAMPLE)
weights = importlib.util.module_from_spec(specification)
specification.loader.exec_module(weights)


def solved(name):
    request = ROOT / "examples" / name
    result = json.loads(subprocess.check_output([BINARY, "solve", request]))
    return json.loads(request.read_text())["instance"], result


def simulated_revenue(instance, rates):
    predictions = weights.simulate(np.array(instance["means"], dtype=float), rates, NOISE, np.random.default_rng(1))
    return weights.revenue(instance, predictions, predictions)


# The second has reserves, and variances of 0. The third has no bids or weights, and the fourth no sets.
@pytest.mark.parametrize("name", ["weights.json", "auction.json", "many-sets.json", "one-set.json"])
def test_the_simulated_process_earns_the_solved_objective(name):
    instance, result = solved(name)
    revenue = simulated_revenue(instance, weights.rates_for(np.array(result["variances"]), NOISE))
    assert abs(revenue.mean - result["objective"]) < 4 * revenue.standard_error
    # Otherwise the agreement would say little.
    assert revenue.standard_error < 0.02 * (result["objective"] - result["baseline"])


def test_the_papers_formula_gives_half_the_variance():
    # The paper says that rates of noise^2 / 0.5 give a pair variances of 0.5, and so a maximum of 1 / sqrt(2 pi).
    revenue = simulated_revenue({"means": [0, 0]}, np.full(2, NOISE**2 / 0.5))
    with_half_the_variance = math.sqrt(0.5 / (2 * math.pi))
    assert abs(revenue.mean - with_half_the_variance) < 4 * revenue.standard_error < 0.01


def test_predictions_that_are_only_noise_lose_what_the_closed_form_says():
    # The worse of two ads wins when the difference of their noises, of variance 1, passes the gap of 0.5.
    means = np.array([1.0, 0.5])
    predictions = weights.simulate(means, weights.rates_for(np.full(2, 0.5), NOISE), NOISE, np.random.default_rng(2))
    revenue = weights.revenue({}, predictions, np.broadcast_to(means, predictions.shape))
    chance_of_upset = math.erfc(0.5 / math.sqrt(2)) / 2
    assert abs(revenue.mean - (1 - 0.5 * chance_of_upset)) < 4 * revenue.standard_error


def test_a_correlated_answer_is_refused(tmp_path):
    (tmp_path / "result.json").write_text(json.dumps(solved("one-set-correlated.json")[1]))
    command = [sys.executable, EXAMPLE, ROOT / "examples/one-set-correlated.json", tmp_path / "result.json"]
    refusal = subprocess.run(command, capture_output=True, text=True)
    assert refusal.returncode == 2 and "cannot make them correlated" in refusal.stderr
