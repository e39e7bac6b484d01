"""The shapes of the service's JSON. The pages in docs/reference say what each field means."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NotRequired, Required, TypedDict

Json = dict[str, Any]
Library = Literal["pandas", "polars"]
Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]


class _LogOptions(TypedDict, total=False):
    set: str | Sequence[str]
    clicks: str
    impressions: str
    group: str | Sequence[str]
    cost: str
    bid: str
    mean: str
    weight: str
    reserve: str
    time: str
    period: Literal["hour", "day", "week", "month"]
    date_order: Literal["day-first", "month-first"]
    drift: float
    active: int
    revenue: str
    squares: str
    delay: str | Sequence[float]
    cumulative: bool
    lower_is_better: bool
    rounds: float
    traffic: str
    total_traffic: float
    lookahead: float
    min_share: float
    max_share: float
    burn_in: int
    budget: float
    max_variance: float
    min_observations: int
    max_observations: int
    correlation: Literal["independent", "free"]
    decimal: Literal["point", "comma"]
    delimiter: Literal["comma", "semicolon", "tab", "pipe"]
    header: bool
    encoding: str
    sheet: str | int
    keep: str | Sequence[str]


class LogOptions(_LogOptions, total=False):
    """How to read a log: the parameters of `/v1/convert`."""

    member: Required[str | Sequence[str]]


class CampaignSettings(_LogOptions, total=False):
    """How a campaign reads its logs and plans."""

    member: str | Sequence[str]
    ends: str | int | datetime.date
    max_step: float
    pinned: int | None


class SolveOptions(TypedDict, total=False):
    """How to solve: a job's `options`."""

    algorithm: Literal["auto", "greedy", "ptas", "uniform"]
    epsilon: float
    grid_step: float
    time_limit_seconds: float
    target_gap: float
    target_gain_gap: float
    seed: int
    start: Mapping[str, Any] | None
    budgets: Sequence[float]
    win_shares: bool
    simulations: int
    backtest: Mapping[str, int | None]


class Doubt(TypedDict):
    code: str
    detail: str


class Conversion(TypedDict):
    instance: Json
    warnings: list[str]
    notices: NotRequired[list[Doubt]]
    fit: NotRequired[Json]


class Progress(TypedDict):
    phase: str
    objective: float
    upper_bound: float
    gap: float
    gain_gap: NotRequired[float]
    seconds: float
    simulations: NotRequired[int]


class CurvePoint(TypedDict):
    budget: float
    objective: float
    upper_bound: float
    uniform_objective: NotRequired[float]


class Result(TypedDict):
    objective: float
    objective_error: float
    baseline: float
    leaders_objective: NotRequired[float]
    uniform_objective: NotRequired[float]
    upper_bound: float
    gap: float
    gain: NotRequired[float]
    gain_gap: NotRequired[float]
    spent: float
    price: NotRequired[float]
    warnings: NotRequired[list[Doubt]]
    termination: NotRequired[str]
    algorithm: str
    solve_seconds: float
    names: NotRequired[list[str]]
    variances: list[float]
    factor: NotRequired[list[list[float]]]
    observations: NotRequired[list[int]]
    set_names: NotRequired[list[str]]
    sets: NotRequired[list[list[int]]]
    shares: NotRequired[list[list[float]]]
    lookahead: NotRequired[float]
    simulation: NotRequired[Json]
    backtest: NotRequired[Json]
    curve: NotRequired[list[CurvePoint]]
    win_shares: NotRequired[list[float]]
    baseline_win_shares: NotRequired[list[float]]


class Measured(TypedDict):
    revenue: float
    even_split_revenue: float
    gain: float
    standard_error: float
    periods: int


class CampaignState(TypedDict):
    name: str
    settings: Json
    version: int
    published: Json | None
    planning: bool
    warnings: list[Doubt]
    measured: Measured | None
    measured_reason: NotRequired[str]
    error: NotRequired[Doubt]
