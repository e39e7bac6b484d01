"""Compares output as a page shows it, shortened and rounded, with the real output."""

import json
import re
from decimal import Decimal

ELLIPSIS = "…"
NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?(?:e-?\d{1,3})?(?!\w)")


def rounds_to(actual, shown):
    """Whether `actual` is within half a unit of the last digit of `shown`. A plain 0 or 0.0 means exactly 0."""
    if str(shown) in ("0", "0.0"):
        return actual == 0
    shown = Decimal(shown)
    half_unit = Decimal(5).scaleb(shown.as_tuple().exponent - 1)
    return abs(Decimal(actual) - shown) <= half_unit


def missing_line(shown, output):
    """The first shown line that the output lacks, if any. The output may have other lines in between."""
    remaining = (" ".join(line.split()) for line in output.splitlines())
    for line in shown.splitlines():
        words = " ".join(line.split())
        if words in ("", ELLIPSIS):
            continue
        pattern = re.compile(".*".join(map(re.escape, words.split(ELLIPSIS))))
        if not any(map(pattern.fullmatch, remaining)):
            return line
    return None


def json_values(text):
    """The JSON values that follow each other in `text`. Numbers keep their digits."""
    decoder = json.JSONDecoder(parse_float=Decimal, parse_int=Decimal)
    values = []
    while text := text.lstrip():
        value, end = decoder.raw_decode(text)
        values.append(value)
        text = text[end:]
    return values


def json_difference(shown, actual, path=""):
    """Where `actual` differs from what is shown, if anywhere. An object may have more fields than are shown."""
    if isinstance(shown, dict) and isinstance(actual, dict):
        if missing := shown.keys() - actual.keys():
            return f"{path} has no {sorted(missing)}"
        keys = list(shown)
    elif isinstance(shown, list) and isinstance(actual, list) and len(shown) == len(actual):
        keys = range(len(shown))
    elif isinstance(shown, Decimal) and isinstance(actual, Decimal):
        return None if rounds_to(actual, shown) else f"{path} is {actual}, not {shown}"
    else:
        return None if type(shown) is type(actual) and shown == actual else f"{path} is {actual!r}, not {shown!r}"
    return next(filter(None, (json_difference(shown[key], actual[key], f"{path}/{key}") for key in keys)), None)


def has_figure(figure, output):
    """Whether some number in `output` rounds to `figure`. A percentage may also be there as a fraction."""
    shown = figure.replace(",", "").removesuffix("%")
    numbers = [Decimal(number) for number in NUMBER.findall(output)]
    if figure.endswith("%"):
        numbers += [100 * number for number in numbers]
    return any(rounds_to(number, shown) for number in numbers)
