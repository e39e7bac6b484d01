import json
from pathlib import Path

from playwright.sync_api import expect

MARKUP = "<img src=x onerror=alert(1)>"


def drop(page, name, text):
    make = "([name, text]) => { const d = new DataTransfer(); d.items.add(new File([text], name)); return d; }"
    page.locator(".drop").dispatch_event("drop", {"dataTransfer": page.evaluate_handle(make, [name, text])})


def paste(page, request):
    page.get_by_label("JSON").fill(json.dumps(request))
    page.get_by_role("button", name="Solve JSON").click()


def test_a_dropped_bid_log_becomes_charts_and_a_download(serve, page):
    page.goto(serve())
    drop(page, "bids.csv", f"lot;who;bid\n1;{MARKUP};2,0\n1;=1+1;2,0\n1;absent;NA\n")
    page.locator("select[name=set]").select_option(label="lot")
    page.locator("select[name=member]").select_option(label="who")
    page.locator("select[name=correlation]").select_option("free")
    page.get_by_role("button", name="Solve bid log").click()
    expect(page.locator(".warnings")).to_contain_text("left out")
    page.get_by_role("button", name="Solve with these warnings").click()

    expect(page.locator(".status")).to_have_text("succeeded")
    # Two bids of 2 at correlation -1 gain 2 / sqrt(pi).
    expect(page.locator(".figures")).to_contain_text("1.1284")
    expect(page.locator("svg path.line")).to_have_count(2)
    expect(page.locator(".matrix td")).to_have_text(["1.00", "-1.00", "-1.00", "1.00"])
    expect(page.locator(".bars").get_by_text(MARKUP)).to_be_visible()
    assert page.locator("img").count() == 0
    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").click()
    assert '"\'=1+1"' in Path(download.value.path()).read_text()


def test_a_fault_appears_in_words_and_a_running_job_can_be_cancelled(serve, page):
    page.goto(serve())
    paste(page, {"means": [0, 0], "sets": [[0, 2]]})
    expect(page.get_by_role("alert").first).to_contain_text("/instance/sets/0/1: index 2 is past the last variable")
    paste(page, {"instance": {"means": [0] * 8}, "options": {"target_gap": 0}})
    expect(page.locator(".figures")).to_contain_text("best so far")
    page.get_by_role("link", name="Jobs").click()
    page.locator("tbody").get_by_role("button", name="Cancel").click()
    expect(page.locator("tbody .status")).to_have_text("cancelled")


def test_the_example_runs_with_a_key_on_a_narrow_screen(serve, page):
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(serve("--api-keys", "team:secret"))
    page.get_by_label("API key").fill("secret")
    page.get_by_role("button", name="Use key").click()
    page.get_by_role("button", name="Run the example").click()
    expect(page.locator(".status")).to_have_text("succeeded")
    expect(page.locator(".bars").get_by_text("sandals")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_the_page_stays_small_at_eighty_thousand_variables(serve, page):
    page.goto(serve())
    drop(page, "large.json", json.dumps({"instance": {"means": [0] * 80_000}, "options": {"algorithm": "uniform"}}))
    expect(page.get_by_text("79,985 more share")).to_be_visible()
    assert page.locator("*").count() < 500


def test_the_api_browser_lists_the_routes_offline(serve, page):
    page.goto(f"{serve()}/docs")
    expect(page.get_by_text("Submit a job")).to_be_visible()
