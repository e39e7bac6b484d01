"""Campaigns from Python, in the flag services' own clients, and in a browser."""

import json
from collections import Counter

import pandas
import polars
import pytest
import varalloc
from growthbook import GrowthBook
from openfeature.contrib.provider.flagd import FlagdProvider
from openfeature.contrib.provider.flagd.config import ResolverType
from openfeature.evaluation_context import EvaluationContext
from playwright.sync_api import expect
from varalloc._shares import uniform_hash

from conftest import DAILY, ROOT
from test_dashboard import MARKUP, assert_accessible, assert_no_label_is_clipped, field, press, tab_to

pytestmark = pytest.mark.filterwarnings("ignore::varalloc.VarallocWarning")
COUNTS = {"time": "date", "bid": "bid", "impressions": "impressions", "clicks": "clicks", "rounds": 28.0}
SETTINGS = {**COUNTS, "set": "keyword", "member": "ad", "min_share": 0.05}
USERS = [f"user-{number}" for number in range(4000)]


@pytest.fixture
def client(serve):
    with varalloc.Client(serve()) as client:
        yield client


def assert_split(picks, shares):
    assert {member: Counter(picks)[member] / len(picks) for member in shares} == pytest.approx(shares, abs=0.03)


@pytest.mark.parametrize("library", [pandas, polars])
def test_keys_come_back_under_their_own_names_and_types(client, library):
    columns = {"market": ["EU / West", "EU / West", "US", "US"], "slot": [7, 7, 8, 8], "ad": [10, 11, 12, 13]}
    counts = {"date": ["2026-01-05"] * 4, "bid": [1.125] * 4, "impressions": [900] * 4, "clicks": [30, 9, 8, 40]}
    log, keys = library.DataFrame(columns | counts), {"set": ["market", "slot"], "member": "ad"}
    campaign = client.campaign("typed", **COUNTS, **keys).send(log)
    for plan in campaign.frame(), client.campaign("typed").frame(like=log), client.plan(log, **COUNTS, **keys):
        assert plan[list(columns)].equals(log[list(columns)])
        assert (list(plan["bid"]), plan["reason"][0]) == ([1.125] * 4, "leader")
    campaign.declare(library.DataFrame({"market": ["US"], "slot": [8], "ad": [14]})).pause(("US", 8), 13)
    assert (campaign.shares()["US", 8]["13"], sorted(campaign.frame()["ad"])) == (0, [10, 11, 12, 13, 14])


def test_a_daily_script_keeps_a_pin_and_an_unchanged_plan_is_not_fetched_again(client):
    log = pandas.read_csv(DAILY)
    first, *later = (day for _, day in log.groupby("date"))
    pinned = client.campaign("shop", **SETTINGS).send(first).shares()
    client.campaign("shop").pin(pinned.version)
    campaign = client.campaign("shop", **SETTINGS).send(pandas.concat(later))
    assert (campaign.state["version"], campaign.shares().sets) == (4, pinned.sets)
    assert campaign.shares() is campaign.shares()
    assert campaign.pin(None).shares().period == log["date"].max()
    assert pandas.read_csv(campaign.counts())["clicks"].sum() == log["clicks"].sum()
    assert campaign.history(log["keyword"][0])["version"].is_monotonic_decreasing
    assert campaign.measured()["revenue"] == pytest.approx((log["bid"] * log["clicks"]).sum())
    assert campaign.drop(log["date"].max()).shares().period < log["date"].max()
    assert [each["name"] for each in client.campaigns()] == ["shop"]
    campaign.delete()
    with pytest.raises(varalloc.ApiError, match="campaign"):
        client.campaign("shop")


def test_choices_follow_the_shares_and_few_users_move_when_they_change():
    def picks(**members):
        shares = varalloc.Shares({"version": 1, "planned_at": "", "period": None, "sets": {"hats": members}})
        chosen = [shares.choose("hats", user) for user in USERS]
        assert_split(chosen, members)
        return chosen

    before, after = picks(cap=0.5, fez=0.3, beret=0.2, turban=0), picks(turban=0.1, beret=0.2, fez=0.5, cap=0.2)
    assert sum(a != b for a, b in zip(before, after, strict=True)) / len(USERS) <= 2 * 0.3 / 1.3
    # printf 'boots\0Oak\0user-1' | sha256sum
    assert uniform_hash("boots", "Oak", "user-1") == (0x2294F593D1154 + 0.5) / 2**52
    assert repr(uniform_hash("boots", "Oak", "user-1"))[:12] in (ROOT / "docs/how-to/ad-server.md").read_text()


def test_choices_leave_unsold_what_the_shares_leave_unsold():
    shares = varalloc.Shares({"version": 1, "planned_at": "", "period": None, "sets": {"hats": {"a": 0.1, "b": 0.2}}})
    assert_split([shares.choose("hats", user) for user in USERS], {"a": 0.1, "b": 0.2, "": 0.7})


def test_the_flag_services_own_clients_split_users_as_planned(client, tmp_path):
    campaign = client.campaign("shop", **SETTINGS).send(DAILY)
    name, shares = next(iter(campaign.shares().sets.items()))
    features = campaign.flags("growthbook")["features"]
    assert_split(
        [GrowthBook(attributes={"id": u}, features=features).get_feature_value(name, "") for u in USERS], shares
    )
    (tmp_path / "flags.json").write_text(json.dumps(campaign.flags("flagd")))
    flagd = FlagdProvider(resolver_type=ResolverType.FILE, offline_flag_source_path=str(tmp_path / "flags.json"))
    flagd.initialize(EvaluationContext())
    try:
        assert_split([flagd.resolve_string_details(name, "", EvaluationContext(user)).value for user in USERS], shares)
    finally:
        flagd.shutdown()


@pytest.mark.parametrize("width", [375, 1200])
def test_the_page_takes_a_day_pauses_and_pins_by_keyboard(client, page, width):
    def day(date, clicks):
        rows = [f"{date},hats,{ad},1.5,4000,{won}" for ad, won in zip(["cap", MARKUP], clicks, strict=True)]
        return "\n".join(["date,keyword,ad,bid,impressions,clicks", *rows]).encode()

    campaign = client.campaign("shop", **SETTINGS).send(day("2026-02-01", [200, 100]))
    page.set_viewport_size({"width": width, "height": 800})
    page.goto(client._connection.url)
    tab_to(page, page.get_by_role("link", name="shop"))
    assert_accessible(page)
    page.keyboard.press("Enter")
    expect(page.locator(".reason")).to_have_text(["leads", "has the least share"])
    file = {"name": "day.csv", "mimeType": "text/csv", "buffer": day("2026-02-02", [210, 90])}
    field(page, "A day's file").set_input_files(file)
    press(page, "Send the file")
    expect(page.locator("svg")).to_contain_text("2026-02-02")
    expect(page.locator(".figures")).to_contain_text("just now")

    press(page, "Pause cap in hats")
    expect(page.get_by_role("button", name="Resume cap in hats")).to_be_focused()
    assert campaign.shares()["hats"] == {"cap": 0, MARKUP: 1}
    expect(page.locator(".status")).to_have_text("published")
    expect(field(page, "Version").locator("option")).to_have_count(4)
    tab_to(page, field(page, "Version"))
    page.keyboard.press("End")
    press(page, "Serve this version")
    expect(page.locator(".status")).to_have_text("pinned")
    assert campaign.shares().version == 2
    assert page.get_by_role("group", name="Shares", exact=True).evaluate("n => n.scrollWidth <= n.clientWidth")
    assert_accessible(page)
    assert_no_label_is_clipped(page)


def test_a_campaign_is_started_from_a_log_on_the_page(client, page):
    page.goto(client._connection.url)
    for name in ("Open the example log", "Read the log"):
        page.get_by_role("button", name=name).click()
    page.get_by_text("Or keep it as a campaign").click()
    field(page, "Campaign name").fill("from-a-page")
    page.get_by_role("button", name="Start the campaign").click()
    expect(page.locator("svg")).to_have_count(5)
    assert client.campaign("from-a-page").state["settings"]["rounds"] == 28
