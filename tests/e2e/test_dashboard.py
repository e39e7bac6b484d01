import base64
import csv
import io
import json
import os
import subprocess
import time
from pathlib import Path

import httpx
import openpyxl
import pytest
from playwright.sync_api import expect

from conftest import BINARY, CLICKS, DAILY, ENDLESS, ROOT, free_port
from manual.pages import blocks

MARKUP = "<img src=x onerror=alert(1)>"
LONG_NAME = "A name that goes on " * 6 + "x" * 60
BIDS = f"lot;who;bid\n1;{MARKUP};2,0\n1;=1+1;2,0\n1;absent;NA\n"


def drop(page, name, content):
    make = """([name, encoded]) => {
        const transfer = new DataTransfer();
        transfer.items.add(new File([Uint8Array.from(atob(encoded), (byte) => byte.charCodeAt(0))], name));
        return transfer;
    }"""
    encoded = base64.b64encode(content.encode() if isinstance(content, str) else content).decode()
    page.locator(".drop").dispatch_event("drop", {"dataTransfer": page.evaluate_handle(make, [name, encoded])})


def paste(page, request):
    if not page.get_by_label("JSON").is_visible():
        page.get_by_text("Or paste a request").click()
    page.get_by_label("JSON").fill(json.dumps(request))
    page.get_by_role("button", name="Solve JSON").click()


def field(page, label):
    return page.get_by_label(label, exact=True)


def chosen(page, label):
    return field(page, label).locator("option:checked")


def tab_to(page, target):
    """Each stop on the way must show that it has the focus."""
    expect(target).to_be_visible()
    for _ in range(80):
        if target.evaluate("node => node === document.activeElement"):
            return
        page.keyboard.press("Tab")
        outline = "document.activeElement === document.body || getComputedStyle(document.activeElement).outlineStyle"
        assert page.evaluate(outline) in (True, "solid")
    raise AssertionError(f"the keyboard does not reach {target}")


def assert_accessible(page):
    page.evaluate(Path(os.environ["VARALLOC_TEST_AXE"]).read_text())
    violations = page.evaluate("axe.run().then(({violations}) => violations)")
    assert [(each["id"], each["nodes"][0]["html"]) for each in violations] == []
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def press(page, name):
    tab_to(page, page.get_by_role("button", name=name))
    page.keyboard.press("Enter")


def read_and_plan(page):
    page.get_by_role("button", name="Read the log").click()
    page.get_by_role("button", name="Make the plan").click()
    expect(page.get_by_role("button", name="Download request")).to_be_visible()


def assert_no_label_is_clipped(page):
    outside = """[...document.querySelectorAll("svg text")].filter((text) => {
        const [inner, outer] = [text.getBoundingClientRect(), text.closest("svg").getBoundingClientRect()];
        return inner.left < outer.left || inner.right > outer.right;
    }).map((text) => text.textContent)"""
    assert page.evaluate(outside) == []
    assert page.evaluate(
        "[...document.querySelectorAll('.share > div, dd')].every((n) => n.scrollWidth <= n.clientWidth)"
    )


def workbook_of_clicks():
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Exported on a Monday"])
    sheet = book.create_sheet("Week 12")
    for row in csv.reader(CLICKS.read_text().splitlines()):
        sheet.append([float(cell) if cell[0].isdigit() else cell for cell in row])
    book.save(content)
    return content.getvalue()


def test_a_dropped_workbook_becomes_a_downloaded_plan_by_keyboard_alone(serve, page):
    page.goto(serve())
    tab_to(page, page.locator("input[type=file]"))
    drop(page, "clicks.xlsx", workbook_of_clicks())
    tab_to(page, field(page, "Sheet"))
    page.keyboard.press("ArrowDown")
    expect(page.locator(".preview")).to_contain_text("Cairn boots")
    expect(page.locator(".preview .role")).to_have_text(["Auction", "Ad or bidder", "Bid", "Impressions", "Clicks"])
    expect(page.get_by_text("guessed from its header")).to_have_count(5)
    tab_to(page, field(page, "Kind of plan"))
    page.keyboard.press("ArrowDown")
    tab_to(page, field(page, "Budget"))
    page.keyboard.type("50000")
    tab_to(page, field(page, "Group of like rates"))
    page.keyboard.type("keyword")
    press(page, "Read the log")
    press(page, "Make the plan")

    expect(page.locator(".status")).to_have_text("succeeded")
    titles = ["Who gets what", "What other budgets would gain", "Win shares before and after"]
    assert page.locator("h2").all_text_contents()[:3] == titles
    expect(page.locator("svg circle")).to_have_count(6)
    tab_to(page, page.get_by_role("button", name="Download CSV"))
    with page.expect_download() as download:
        page.keyboard.press("Enter")
    flags = "--set keyword --member ad --bid bid --impressions impressions --clicks clicks --group keyword"
    command = [BINARY, "solve", CLICKS, *flags.split(), "--budget", "50000", "--format", "csv"]
    expected = list(csv.reader(subprocess.check_output(command, text=True).splitlines()))
    found = list(csv.reader(Path(download.value.path()).read_text("utf-8-sig").splitlines()))
    assert found[0] == expected[0]
    assert [[row[0], *map(float, row[1:])] for row in found[1:]] == [
        [row[0], *map(float, row[1:])] for row in expected[1:]
    ]

    tab_to(page, field(page, "Budget"))
    page.keyboard.type("20000\n")
    expect(page.locator(".figures")).to_contain_text("Spent of 20,000")
    tab_to(page, page.get_by_role("button", name="Download request"))
    with page.expect_download() as download:
        page.keyboard.press("Enter")
    request = json.loads(Path(download.value.path()).read_text())
    assert (request["label"], list(request["options"]["start"])) == ("clicks.xlsx", ["job"])
    press(page, "Run the backtest")
    expect(page.get_by_role("group", name="Realised lift").locator("tbody tr")).to_have_count(3)


def test_a_dated_log_becomes_shares_a_simulation_and_a_csv_by_keyboard_alone(serve, page):
    page.goto(serve())
    drop(page, "daily.csv", DAILY.read_text())
    expect(chosen(page, "Time")).to_have_text("date")
    tab_to(page, field(page, "Rounds left"))
    page.keyboard.type("28\n")
    expect(page.locator(".figures")).to_contain_text("Periods7")
    expect(page.get_by_text("No jobs yet")).to_be_visible()
    press(page, "Make the plan")
    expect(page.locator(".status")).to_have_text("succeeded")
    expect(page.locator(".figures dt").first).to_have_text("Gain over serving the leaders")
    for auction in page.get_by_role("group", name="Shares").locator("tbody").all():
        assert sum(round(10 * float(share[:-1])) for share in auction.locator(".share").all_text_contents()) == 1000
    tab_to(page, field(page, "Find an auction or an ad"))
    page.keyboard.type("STORM")
    expect(page.locator(".auction")).to_have_text(["tents"])

    tab_to(page, page.get_by_role("button", name="Download CSV"))
    with page.expect_download() as download:
        page.keyboard.press("Enter")
    flags = "--time date --set keyword --member ad --bid bid --impressions impressions --clicks clicks --rounds 28"
    expected = subprocess.check_output([BINARY, "solve", DAILY, *flags.split(), "--format", "csv"], text=True)
    assert Path(download.value.path()).read_text("utf-8-sig") == expected
    tab_to(page, field(page, "Futures"))
    page.keyboard.type("10\n")
    expect(page.get_by_role("img", name="Simulated regret by round").locator("polyline").first).to_be_visible()
    expect(page.get_by_text("simulated, in 10 futures of 28 rounds")).to_be_visible()


def test_members_that_are_pooled_across_tests_are_shown_before_the_job_is_sent(serve, page):
    rows = [f"t{test},{arm},4000,{30 + 37 * (test % 7) + len(arm)},9" for test in range(20) for arm in ("A", "control")]
    page.goto(serve())
    drop(page, "tests.csv", "\n".join(["test,variant,impressions,clicks,Revenue", *rows]))
    expect(chosen(page, "Revenue")).to_have_text("Revenue")
    field(page, "Rounds left").fill("5")
    page.get_by_role("button", name="Read the log").click()
    expect(page.locator(".figures")).to_contain_text("Ads2Auctions20")
    expect(page.locator(".warnings")).to_contain_text("member")
    expect(page.get_by_text("No jobs yet")).to_be_visible()


def test_a_serving_plan_of_twenty_thousand_memberships_stays_small_and_can_be_searched(serve, page):
    rows = [f"test {i // 4},ad {i},900,{10 + i * i % 23}" for i in range(20_000)]
    page.goto(serve())
    drop(page, "many.csv", "\n".join(["test,ad,impressions,clicks", *rows]))
    field(page, "Rounds left").fill("14")
    read_and_plan(page)
    expect(page.locator(".status")).to_have_text("succeeded")
    expect(page.get_by_text("of 5,000 auctions")).to_be_visible()
    assert page.locator("*").count() < 1000
    field(page, "Find an auction or an ad").fill("ad 19999")
    expect(page.locator(".auction")).to_have_text(["test 4999"])


@pytest.mark.parametrize("budget", [5e-6, 3e21])
def test_no_number_is_clipped_however_small_or_large(serve, page, budget):
    page.goto(serve())
    options = {"budgets": [budget / 2, budget], "win_shares": True}
    paste(page, {"instance": {"means": [0, 0], "budget": budget}, "options": options})
    expect(page.locator("svg circle")).to_have_count(2)
    assert_no_label_is_clipped(page)


def test_no_count_is_taken_for_the_auction_and_no_mean_or_budget_is_assumed(serve, page):
    page.goto(serve())
    drop(page, "report.csv", "Impressions,Campaign,Clicks,Cost per click\n100,a,3,0.5\n200,b,9,0.4\n")
    expect(chosen(page, "Impressions")).to_have_text("Impressions")
    expect(chosen(page, "Auction")).to_have_text("choose a column")

    drop(page, "bids.csv", "auction,bidder,bid\n1,a,2\n1,b,3\n")
    expect(chosen(page, "Mean")).to_have_text("choose a column")
    field(page, "Budget").fill("1")
    page.get_by_role("button", name="Read the log").click()
    expect(field(page, "Mean")).to_be_focused()
    field(page, "Mean").select_option(label="none: every mean is 1")
    for budget in ("", "1,000"):
        field(page, "Budget").fill(budget)
        page.get_by_role("button", name="Read the log").click()
        expect(field(page, "Budget")).to_be_focused()
    expect(page.get_by_text("No jobs yet")).to_be_visible()


def test_a_log_of_bids_shows_its_warnings_and_keeps_names_as_text(serve, page):
    page.goto(serve())
    drop(page, "bids.csv", BIDS)
    field(page, "Ad or bidder").select_option(label="who")
    field(page, "Mean").select_option("none")
    field(page, "Budget").fill("1")
    page.get_by_text("More options").click()
    field(page, "Correlation").select_option("free")
    page.get_by_role("button", name="Read the log").click()
    expect(page.locator(".warnings")).to_contain_text("left out")
    page.get_by_role("button", name="Go on with these warnings").click()

    expect(page.locator(".status")).to_have_text("succeeded")
    expect(page.locator("h2").first).to_have_text("Warnings")
    # Two bids of 2 at correlation -1 gain 2 / sqrt(pi).
    expect(page.locator(".figures")).to_contain_text("1.1284")
    expect(page.locator(".matrix tbody td")).to_have_text(["1.00", "-1.00", "-1.00", "1.00"])
    expect(page.get_by_text(MARKUP).first).to_be_visible()
    assert page.locator("img").count() == 0
    assert "get none" not in page.locator("main").inner_text()
    assert_accessible(page)
    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").click()
    assert [row[0] for row in csv.reader(Path(download.value.path()).read_text().splitlines())][1:] == [MARKUP, "'=1+1"]


@pytest.mark.parametrize(("width", "scheme"), [(1280, "light"), (360, "dark")])
def test_every_page_passes_axe_and_clips_no_name(serve, page, width, scheme):
    page.set_viewport_size({"width": width, "height": 700})
    page.emulate_media(color_scheme=scheme)
    page.goto(serve())
    page.get_by_role("button", name="Open the example log").click()
    field(page, "Label").fill(LONG_NAME)
    page.get_by_text("More options").click()
    page.get_by_role("button", name="Read the log").click()
    expect(page.get_by_text("Check what was read")).to_be_focused()
    assert_accessible(page)
    page.get_by_role("button", name="Make the plan").click()
    field(page, "Futures").fill("4")
    page.get_by_role("button", name="Simulate").click()
    expect(page.get_by_text("These figures are simulated")).to_be_visible()
    expect(page.locator("h1")).to_contain_text("Job ")
    expect(page.locator(".auction")).to_have_count(5)
    assert_accessible(page)
    assert_no_label_is_clipped(page)

    page.get_by_role("link", name="Jobs").click()
    page.get_by_role("button", name="Open the example log").click()
    field(page, "Kind of plan").select_option("impressions")
    field(page, "Budget").fill("20000")
    read_and_plan(page)
    page.get_by_text("As numbers").click()
    assert_accessible(page)

    page.get_by_role("link", name="Jobs").click()
    expect(page.locator("td .name").last).to_have_text(LONG_NAME)
    assert_accessible(page)
    paste(page, {"means": [0], "reserves": [0], "names": [LONG_NAME]})
    name = page.locator("th .name").first
    expect(name).to_have_text(LONG_NAME)
    assert name.evaluate("node => node.scrollWidth <= node.clientWidth && node.offsetWidth < innerWidth")


def test_a_fault_appears_in_words_and_a_running_job_can_be_cancelled(serve, page):
    page.goto(serve())
    paste(page, {"means": [0, 0], "sets": [[0, 2]]})
    expect(page.get_by_role("alert").first).to_contain_text("/sets/0/1: index 2 is past the last variable")
    paste(page, ENDLESS)
    expect(page.locator(".figures")).to_contain_text("best so far")
    page.get_by_role("link", name="Jobs").click()
    tab_to(page, page.locator("tbody").get_by_role("button", name="Cancel"))
    page.keyboard.press("Enter")
    expect(page.locator("tbody .status")).to_have_text("cancelled")
    expect(page.locator("tbody a")).to_be_focused()


def test_a_label_or_a_short_id_finds_its_job(serve, page):
    url = serve()
    requests = [{"instance": {"means": [0]}, "label": label} for label in ("a & b", "other")]
    first, second = (httpx.post(f"{url}/v1/jobs", json=request).json()["id"][-8:] for request in requests)
    page.goto(url)
    expect(page.locator("tbody a")).to_have_text([second, first])
    for text, found in (("a & b", first), (second.upper(), second)):
        field(page, "Find by label or id").fill(text)
        expect(page.locator("tbody a")).to_have_text([found])
    page.goto(f"{url}/#/jobs/{first}")
    expect(page.locator("h1")).to_have_text(f"a & b ({first})")


def test_a_stale_key_asks_for_a_new_one(serve, page):
    url = serve("--api-keys", "team:first")
    page.goto(url)
    page.get_by_label("needs an API key").fill("first")
    assert_accessible(page)
    page.keyboard.press("Enter")
    expect(page.get_by_text("No jobs yet")).to_be_visible()
    serve.kill_all()
    serve("--api-keys", "team:second", listen=url.removeprefix("http://"))
    expect(page.get_by_label("Enter a new API key")).to_be_focused()
    page.keyboard.type("second\n")
    page.get_by_text("Or paste a request").click()
    page.get_by_role("button", name="Run the JSON example").click()
    expect(page.locator(".status")).to_have_text("succeeded")


def test_a_plan_with_nothing_to_gain_shows_no_gap(serve, page):
    url = serve()
    page.goto(url)
    learning = {"uncertainties": [8e-7, 3e-7], "evidence": [100_000, 100_000]}
    paste(page, {"means": [0.09, 0.03], "learning": learning, "serving": {"traffic": [200_000], "rounds": 28}})
    expect(page.get_by_text("There is next to nothing to gain here")).to_be_visible()
    expect(page.get_by_text("Gain gap")).to_have_count(0)

    # The list knows only a job's progress. This one has a gap, of a lift that is a billionth of its revenue.
    httpx.post(f"{url}/v1/jobs?wait=60", json={"means": [1e9] * 5}).raise_for_status()
    page.goto(url)
    expect(page.get_by_role("cell", name="nothing to gain").first).to_be_visible()


def test_a_job_shows_no_figure_that_would_mislead(serve, page):
    url = serve()
    page.goto(url)
    learning = {"uncertainties": [1e-4, 1e-4], "evidence": [500, 500]}
    serving = {"traffic": [1000], "rounds": 28, "min_share": 0.1}
    paste(page, {"means": [0.05, 0.05], "learning": learning, "serving": serving})
    expect(page.get_by_text("Revenue if the limits end after the lookahead")).to_be_visible()
    expect(page.get_by_text("Expected revenue")).to_have_count(0)

    for instance, prices_shown in [({"budget": 0.0002}, 0), ({"budget": 1000, "learning": learning}, 1)]:
        page.goto(url)
        paste(page, {"means": [0.05, 0.04], **instance})
        expect(page.get_by_text("Revenue without it")).to_be_visible()
        expect(page.get_by_text("Lift per unit more")).to_have_count(prices_shown)


def test_the_page_stays_small_at_eighty_thousand_variables(serve, page):
    page.goto(serve())
    request = {"instance": {"means": [0] * 80_000}, "options": {"algorithm": "uniform"}}
    drop(page, "large.json", json.dumps(request).encode("utf-16"))
    expect(page.get_by_text("79,985 more share")).to_be_visible()
    assert page.locator("*").count() < 500


@pytest.fixture
def behind_nginx(serve, tmp_path):
    """The service under a path prefix, set up by the block in the manual."""
    (block,) = (block for block in blocks(ROOT / "docs/operations/access.md") if block.language == "nginx")
    location = block.text.replace("/varalloc", "/ads/varalloc").replace("http://127.0.0.1:8080", serve())
    port = free_port()
    folders = "".join(f"{kind}_temp_path {tmp_path};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    (tmp_path / "nginx.conf").write_text(f"""
        daemon off; master_process off; pid {tmp_path}/pid; events {{}}
        http {{ access_log off; {folders} server {{ listen 127.0.0.1:{port}; {location} }} }}""")
    nginx = subprocess.Popen(["/usr/sbin/nginx", "-e", tmp_path / "errors", "-c", tmp_path / "nginx.conf"])
    while nginx.poll() is None and not (tmp_path / "pid").exists():
        time.sleep(0.02)
    yield f"http://127.0.0.1:{port}/ads/varalloc"
    nginx.kill()
    nginx.wait()


def test_the_dashboard_and_the_api_browser_work_offline_under_a_prefix(behind_nginx, page):
    page.goto(f"{behind_nginx}/")
    page.get_by_role("button", name="Open the example log").click()
    with page.expect_response("**/v1/jobs") as submit:
        read_and_plan(page)
    assert submit.value.headers["location"].startswith("/ads/varalloc/v1/jobs/")
    expect(page.locator(".status")).to_have_text("succeeded")
    page.get_by_role("link", name="API").click()
    expect(page.get_by_text("Submit a job")).to_be_visible()
