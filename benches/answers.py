"""Whole default answers, with their gaps, beside the released build's."""

from instances import CORRELATED, INDEPENDENT, LARGE, LEARNING, Json, Shape
from markets import TESTS, Market
from service import Service, released_binary, serve
from tables import ms, row, table


def time_and_gap(result: Json) -> str:
    return f"{ms(result['solve_seconds'])}, {result['gap']:.1%}"


def whole(service: Service) -> None:
    table("The whole default answer: time and gap", "Instance", "ade9fc9", "varalloc", "Share of its lift")
    instances = {market.name: market.for_a_budget() for market in (TESTS, Market(20_000), Market(LARGE))}
    instances |= {shape.name: shape.generate().to_json() for shape in [LEARNING[0], *INDEPENDENT[2:], *CORRELATED]}
    for count in (20, 40):
        far_ahead = {"means": [5] + [0] * (count - 1), "max_variances": [0.5] * count, "budget": 5}
        instances[f"one mean of 5 and {count - 1} of 0, capped, correlated"] = {**far_ahead, "correlation": "free"}
    with serve(binary=released_binary()) as released:
        for name, instance in instances.items():
            before, now = (each.solve(instance) for each in (released, service))
            share = service.lift(instance, now) / service.lift(instance, before)
            row(name, time_and_gap(before), time_and_gap(now), f"{share:.2%}")


def scale(_: Service) -> None:
    def cell(instance: Json, binary: str | None = None) -> str:
        with serve(binary=binary) as fresh:
            return f"{time_and_gap(fresh.solve(instance))}, {fresh.peak_mebibytes():,.0f} MiB"

    table("Over HTTP: time, gap and peak memory", "Instance", "ade9fc9", "varalloc")
    for shape in (Shape(1_000_000, skewed=True), Shape(10_000_000, skewed=True)):
        instance = shape.generate().to_json()
        row(shape.name, cell(instance, released_binary()), cell(instance))
    for market in (Market(LARGE), Market(2_000_000), Market(10_000_000)):
        row(f"{market.name}, serving", "", cell(market.for_serving()))
