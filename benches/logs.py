"""The reader of logs against the released build's."""

import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from service import Service, programs, released_binary
from tables import ms, row, table

BIDS = "--set auction --member bidder --bid bid"
CLICKS = "--set keyword --member ad --clicks clicked --budget 1000000"
DAILY = "--time date --set keyword --member ad --impressions shown --clicks clicked --rounds 28"
DAILY_HEADER = "date,keyword,ad,shown,clicked\n"


def run(binary: str, log: Path, flags: str, command: str = "convert") -> tuple[float, float]:
    """The least seconds of three runs, and the peak memory in MiB."""
    times = []
    for _ in range(3):
        started = time.perf_counter()
        process = subprocess.Popen(
            [binary, command, log, *flags.split()], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        peak = 0.0
        while os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT) is None:
            status = Path(f"/proc/{process.pid}/status").read_text()
            peak = max([peak, *(int(rest.split()[0]) / 1024 for rest in status.split("VmHWM:")[1:])])
            time.sleep(0.002)
        assert process.wait() == 0
        times.append(time.perf_counter() - started)
    return min(times), peak


def cell(binary: str, log: Path, flags: str, command: str = "convert") -> str:
    seconds, peak = run(binary, log, flags, command)
    return f"{ms(seconds)}, {peak:,.0f} MiB"


def daily_rows(ads: int, set_size: int, days: int) -> list[str]:
    """Each day's rows, under the columns of DAILY_HEADER."""
    random = np.random.default_rng(2)
    rates, names = random.beta(11, 359, ads), [f"k{ad // set_size},ad{ad}" for ad in range(ads)]

    def day(number: int) -> str:
        shown, date = random.poisson(300, ads), np.datetime64("2026-01-01") + number
        counts = zip(names, shown.tolist(), random.binomial(shown, rates).tolist(), strict=True)
        return "".join(f"{date},{name},{impressions},{clicks}\n" for name, impressions, clicks in counts)

    return [day(number) for number in range(days)]


def daily(_: Service) -> None:
    table("From a log of 90 days to shares: time and peak memory", "Log", "bf5342a", "varalloc")
    with tempfile.NamedTemporaryFile() as file:
        for ads, set_size in (5000, 4), (20_000, 4), (5000, 5000):
            (log := Path(file.name)).write_text(DAILY_HEADER + "".join(daily_rows(ads, set_size, 90)))
            cells = (cell(binary, log, DAILY, "solve") for binary in (released_binary(), programs()["varalloc"]))
            row(f"{ads:,} ads in sets of {set_size:,}", *cells)


def logs(_: Service) -> None:
    table("Converting a log: time and peak memory", "Log", "bf5342a", "varalloc")
    random = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        bids, clicks = Path(folder, "bids.csv"), Path(folder, "clicks.csv")
        drawn = zip(random.integers(10_000, size=10**6), random.lognormal(size=10**6), strict=True)
        lines = (f"a{line // 5},b{5 * bidder + line % 5},{bid:.2f}\n" for line, (bidder, bid) in enumerate(drawn))
        bids.write_text("auction,bidder,bid\n" + "".join(lines))
        ads = random.integers(20_000, size=10**6).tolist()
        lines = (f"k{ad // 4},ad{ad},{int(random.random() < 0.02 + 0.01 * (ad % 3))}\n" for ad in ads)
        clicks.write_text("keyword,ad,clicked\n" + 10 * "".join(lines))

        rows = clicks.read_text().splitlines()[1:]
        days = (f"2026-03-{day:02}" for day in random.integers(1, 29, len(rows)).tolist())
        dated = Path(folder, "dated.csv")
        dated.write_text("date,keyword,ad,clicked\n" + "".join(map("{},{}\n".format, days, rows)))

        for name, log, flags in (
            ("1,000,000 bids", bids, BIDS),
            ("10,000,000 impressions of 20,000 ads", clicks, CLICKS),
            ("The same with 28 days in any order, unread", dated, CLICKS),
            ("The same with `--time`", dated, f"{CLICKS} --time date"),
        ):
            row(name, cell(released_binary(), log, flags), cell(programs()["varalloc"], log, flags))
