"""The manual's commands run, and print what it shows. docs/testing.md has the rules for writing a page."""

import json
import math
import os
import re
import shutil
import site
import subprocess
import tempfile
import venv
from pathlib import Path

import pytest
import yaml

from conftest import BINARY, ROOT, TARGET, free_port
from manual import matching, pages, shell

README = ROOT / "README.md"
RUNNABLE_PAGES = [README, *sorted(ROOT.glob("docs/*/*.md"))]
ALL_PAGES = [README, ROOT / "clients/python/README.md", *sorted(ROOT.glob("docs/**/*.md"))]
CONTAINER_COMMAND = re.compile(r"(\w+=\S+ )*(docker|kubectl) ")
TEST_COMMAND = "cargo test\n"
DATABASE_HOST = "db.example.com"


def name_of(page):
    return str(page.relative_to(ROOT))


def needs_a_container(step):
    commands = step.command.text.replace("\\\n", "").splitlines()
    return all(map(CONTAINER_COMMAND.match, commands))


def steps_to_run(page):
    return [step for step in pages.steps(page) if not needs_a_container(step) and step.command.text != TEST_COMMAND]


@pytest.fixture(scope="module")
def pristine_clone(tmp_path_factory):
    """The repository's files, with any that are not yet committed."""
    folder = tmp_path_factory.mktemp("pristine")
    listing = ["git", "ls-files", "--cached", "--others", "--exclude-standard"]
    for name in subprocess.check_output(listing, cwd=ROOT, text=True).splitlines():
        if (ROOT / name).exists():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(ROOT / name, folder / name)
    return folder


@pytest.fixture
def clone(pristine_clone, tmp_path_factory):
    """A fresh copy for each page. Its path stays the same, so that pages that build varalloc share one build."""
    folder = tmp_path_factory.getbasetemp() / "clone"
    shutil.copytree(pristine_clone, folder)
    yield folder
    shutil.rmtree(folder)


@pytest.fixture(scope="module")
def readers_environment(tmp_path_factory):
    """Variables under which `pip install` and `cargo install` change nothing outside a temporary folder."""
    home = tmp_path_factory.mktemp("reader")
    venv.create(home, with_pip=True)
    (packages,) = home.glob("lib/python*/site-packages")
    # It also sees the tests' own packages, so that the pages get the pinned versions without downloading them again.
    (packages / "tests.pth").write_text("\n".join(site.getsitepackages()))
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("VARALLOC_", "PG"))}
    return inherited | {
        "PATH": f"{home}/bin:{os.environ['PATH']}",
        "VARALLOC_PROGRAM": str(Path(BINARY).resolve()),
        "CARGO_INSTALL_ROOT": str(home),
        "CARGO_TARGET_DIR": str(TARGET.resolve() / "manual"),
        "CARGO_PROFILE_RELEASE_OPT_LEVEL": "0",
        "PAGER": "cat",
    }


@pytest.fixture
def postgres():
    """The server that the pages call db.example.com. Gives its address and its certificate."""
    with tempfile.TemporaryDirectory() as parent:
        # The server runs as another user.
        os.chmod(parent, 0o755)
        folder = Path(parent, "server")
        port = free_port()
        subprocess.run([ROOT / ".ci/postgres", folder, "create", str(port)], check=True)
        try:
            setup = ["-cCREATE ROLE admin LOGIN SUPERUSER", "-cCREATE DATABASE shared"]
            subprocess.run(["psql", f"postgres://varalloc@127.0.0.1:{port}/postgres", *setup], check=True)
            yield f"localhost:{port}", folder / "server.crt"
        finally:
            subprocess.run([ROOT / ".ci/postgres", folder, "stop"], check=True)


def differences(step, output):
    """What the page says of a step that its output does not bear out."""
    for block in step.shown:
        if block.language == "text":
            if line := matching.missing_line(block.text, output.both):
                yield f"{block.place}: the output has no line {line!r}:\n{output.both}"
        elif difference := matching.json_difference(*map(matching.json_values, (block.text, output.stdout))):
            yield f"{block.place}: {difference}:\n{output.stdout}"
    for figure in step.figures:
        if not any(matching.has_figure(figure, block.text) for block in step.shown):
            yield f"{step.command.place}: the text quotes {figure}, which is not in the output shown above it"


@pytest.mark.parametrize("page", [page for page in RUNNABLE_PAGES if steps_to_run(page)], ids=name_of)
def test_a_pages_commands_run_and_print_what_it_shows(page, clone, readers_environment, tmp_path, request):
    steps = steps_to_run(page)
    address = f"127.0.0.1:{free_port()}"
    environment = readers_environment | {"VARALLOC_LISTEN": address}
    replacements = {"127.0.0.1:8080": address}
    if any(DATABASE_HOST in step.command.text for step in steps):
        replacements[DATABASE_HOST], certificate = request.getfixturevalue("postgres")
        environment["PGSSLROOTCERT"] = str(certificate)

    outputs = shell.run(steps, clone, tmp_path, environment, replacements)

    found = [text for step, output in zip(steps, outputs, strict=True) for text in differences(step, output)]
    assert not found, "\n\n".join(found)

    # The page's later commands used the build under test, so try the program that it installed too.
    if any("cargo install" in step.command.text for step in steps):
        installed = Path(environment["CARGO_INSTALL_ROOT"], "bin/varalloc")
        result = json.loads(subprocess.check_output([installed, "solve", "-"], input=b'{"means": [0, 0]}'))
        assert result["objective"] == pytest.approx(1 / math.sqrt(2 * math.pi))


def test_nothing_is_shown_for_a_command_that_is_not_run_here():
    for page in RUNNABLE_PAGES:
        run = steps_to_run(page)
        for step in pages.steps(page):
            assert step in run or not (step.shown or step.figures), step.command.place


def test_ci_runs_the_readmes_test_command():
    assert TEST_COMMAND in [step.command.text for step in pages.steps(README)]
    assert f"\n{TEST_COMMAND}" in (ROOT / ".ci/run").read_text()


def test_the_readmes_headline_figures_are_those_of_the_performance_page():
    headlines = README.read_text().partition("## Headline figures")[2].partition("\n## ")[0]
    tables = [text for text in (ROOT / "docs/performance.md").read_text().split("\n\n") if text.startswith("|")]
    figures_in = re.compile(r"\d(?:[\d,.]*\d)?(?: ms|%)?").findall
    # A row's first cell says what was measured.
    rows = [figures_in(line.split("|", 2)[2]) for line in headlines.splitlines() if line.startswith("|")]
    rows = [row for row in rows if row]
    assert len(rows) > 3
    for row in rows:
        if all(figure.endswith("%") for figure in row):
            # A comparison of rules is one row there too, in the same order.
            assert any(figures_in(line)[: len(row)] == row for table in tables for line in table.splitlines()), row
        else:
            assert any(set(row) <= set(figures_in(table)) for table in tables), row


@pytest.mark.parametrize("page", ALL_PAGES, ids=name_of)
def test_a_pages_links_lead_somewhere(page):
    broken = []
    for link in pages.links(page):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in pages.anchors(target)):
            broken.append(link)
    assert broken == []


def test_every_page_can_be_reached_from_the_readme_or_the_operators_index():
    indexes = [README, ROOT / "docs/operations.md"]
    listed = {(index.parent / link.partition("#")[0]).resolve() for index in indexes for link in pages.links(index)}
    assert {page.resolve() for page in ROOT.glob("docs/**/*.md")} <= listed


def test_the_manifest_has_a_service_that_keeps_unready_pods_for_shares():
    resources = list(yaml.safe_load_all((ROOT / "config/kubernetes.yaml").read_text()))
    (deployment,) = (resource for resource in resources if resource["kind"] == "Deployment")
    services = {each["metadata"]["name"]: each["spec"] for each in resources if each["kind"] == "Service"}
    assert not services["varalloc"].get("publishNotReadyAddresses")
    assert services["varalloc-shares"] == services["varalloc"] | {"publishNotReadyAddresses": True}
    assert services["varalloc-shares"]["selector"] == deployment["spec"]["template"]["metadata"]["labels"]


def test_output_that_differs_from_the_page_is_noticed():
    def difference(shown, actual):
        return matching.json_difference(matching.json_values(shown), matching.json_values(actual))

    assert difference('{"a": [0.636]}', '{"a": [0.6357], "b": 1}') is None
    for wrong in ('{"a": [0.6354]}', '{"a": [0.636, 1]}', '{"b": [0.636]}', '{"a": ["0.636"]}', ""):
        assert difference('{"a": [0.636]}', wrong), wrong

    assert matching.missing_line("a  1\n…\nc …", "a 1\nb 2\nc 3") is None
    assert matching.missing_line("a 1", "a 1.5") == "a 1"
    assert matching.missing_line("c 3\na 1", "a 1\nc 3") == "a 1"

    assert matching.has_figure("11,372", '"objective":11372.046') and matching.has_figure("6.3%", "0.0625")
    assert not matching.has_figure("6.3%", '"id": "01a2aa85-bd1e4827193c-63"') and difference("0.0", "0.04")
    assert not matching.has_figure("11,373", '"objective":11372.046')
