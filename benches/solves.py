"""varalloc against itself: from a start, along a curve, on more threads and by each algorithm."""

import statistics

import numpy as np

from instances import CORRELATED, INDEPENDENT, LEARNING, Json
from races import time_to, within
from service import Service, serve
from tables import ms, row, table


def warm(service: Service) -> None:
    table("Time to 99.9% after 1% of the bids move", "Instance", "Cold", "From start", "Ratio")
    for shape in INDEPENDENT[2:]:
        graph = shape.generate()
        start = {"variances": service.solve(graph.to_json())["variances"]}
        moved = graph.with_moved_bids(0.01).to_json()
        best = max(service.lift(moved, service.solve(moved, start=given)) for given in (None, start))
        cold, resumed = (time_to(service, moved, 0.999 * best, start=given) for given in (None, start))
        row(shape.name, ms(cold), ms(resumed), f"{cold / resumed:.1f}")


def curve(service: Service) -> None:
    table("A curve of 16 budgets, from an eighth to eight times the own", "Instance", "One solve", "Curve", "Ratio")
    for shape in (INDEPENDENT[0], INDEPENDENT[3], INDEPENDENT[6], LEARNING[1]):
        instance = shape.generate().to_json()
        budgets = np.geomspace(1 / 8, 8, 16) * instance["budget"]
        one, all_ = (service.solve(instance, **options)["solve_seconds"] for options in ({}, {"budgets": budgets}))
        row(shape.name, ms(one), ms(all_), f"{all_ / one:.1f}")


def limits(service: Service) -> None:
    chosen = (0.03, 0.1, 0.3)
    table("Solve time under a limit", "Instance", *map(ms, chosen))
    instances = {shape.name: shape.generate().to_json() for shape in (INDEPENDENT[2], LEARNING[0], CORRELATED[1])}
    plain = INDEPENDENT[2].generate().to_json()
    instances[f"{INDEPENDENT[2].name}, least variances"] = {**plain, "min_variances": [0.002] * len(plain["means"])}
    for name, instance in instances.items():
        row(name, *(ms(within(service, instance, limit)["solve_seconds"]) for limit in chosen))


def threads(service: Service) -> None:
    table("A default solve", "Instance", "One thread", "Two threads", "Ratio")
    with serve(threads=1) as alone:
        for shape in (INDEPENDENT[3], INDEPENDENT[6], LEARNING[1], CORRELATED[1]):
            instance = shape.generate().to_json()
            one, two = (
                min((each.solve(instance) for _ in range(2)), key=lambda r: r["solve_seconds"])
                for each in (alone, service)
            )
            assert one["variances"] == two["variances"]
            times = one["solve_seconds"], two["solve_seconds"]
            row(shape.name, *map(ms, times), f"{times[0] / times[1]:.2f}")


def tiny(service: Service) -> None:
    table("Eight variables in one set, bound included", "Means", "Median solve", "Gap")
    for name, means in (
        ("equal", [0.0] * 8),
        ("0 to 0.7", [0.1 * i for i in range(8)]),
        ("six 0, two 1", [0.0] * 6 + [1.0] * 2),
    ):
        results = [service.solve({"means": means}) for _ in range(21)]
        row(name, ms(statistics.median(result["solve_seconds"] for result in results)), f"{results[0]['gap']:.1%}")


def algorithms(service: Service) -> None:
    names = ("auto", "ptas", "greedy", "uniform")
    table("Share of the best lift, and solve time", "Instance", *names)
    instances: dict[str, Json] = {
        "one set, 50 equal means": {"means": [0] * 50},
        "one set, 50 means from 0 to 1": {"means": np.linspace(0, 1, 50).tolist()},
        "one set, 8 equal means, correlated": {"means": [0] * 8, "correlation": "free"},
    }
    for shape in (*INDEPENDENT[:2], INDEPENDENT[4], CORRELATED[0]):
        instances[shape.name] = shape.generate().to_json()
    for title, instance in instances.items():
        results = {
            name: service.solve(instance, algorithm=name) for name in names if name != "ptas" or "sets" not in instance
        }
        lifts = {name: service.lift(instance, result) for name, result in results.items()}
        cells = {
            name: f"{lifts[name] / max(lifts.values()):.1%}, {ms(results[name]['solve_seconds'])}" for name in results
        }
        row(title, *(cells.get(name, "refused") for name in names))
