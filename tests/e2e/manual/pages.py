"""Reads a Markdown page into its commands, the output that it shows for them, and its links."""

import re
from dataclasses import dataclass, field
from pathlib import Path

FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
CONTINUES = re.compile(r"<!-- continues: (\S+) -->")
BOLD_FIGURE = re.compile(r"\*\*(-?\d[\d,.]*%?)\*\*")


@dataclass
class Block:
    language: str
    text: str
    # As in "README.md:12".
    place: str


@dataclass
class Step:
    """A block to run, and what the page says of its output until the next such block."""

    command: Block
    shown: list[Block] = field(default_factory=list)
    figures: list[str] = field(default_factory=list)


def blocks(page: Path):
    """The page's fenced blocks, with the text between them as blocks of the language "prose"."""
    text = page.read_text()
    position = 0

    def place():
        line = text.count("\n", 0, position) + 1
        return f"{page.name}:{line}"

    for fence in FENCE.finditer(text):
        yield Block("prose", text[position : fence.start()], place())
        position = fence.start()
        yield Block(fence[1], fence[2], place())
        position = fence.end()
    yield Block("prose", text[position:], place())


def steps(page: Path):
    found = []
    for block in blocks(page):
        if block.language in ("sh", "python"):
            found.append(Step(block))
        elif block.language in ("text", "json"):
            assert found, f"{block.place} shows output before any command"
            found[-1].shown.append(block)
        elif block.language == "prose":
            assert "```" not in block.text, f"{block.place} has an indented block, which would not be run"
            for figure in BOLD_FIGURE.findall(block.text):
                assert found, f"{block.place} quotes {figure} before any command"
                found[-1].figures.append(figure)
            for other in CONTINUES.findall(block.text):
                found.extend(steps(page.parent / other))
        else:
            # The dashboard's tests run nginx with that block.
            assert block.language == "nginx", f"{block.place} is in a language that nothing runs"
    return found


def prose(page: Path):
    return "\n".join(block.text for block in blocks(page) if block.language == "prose")


def links(page: Path):
    """The targets of the page's links within the repository."""
    return [target for target in re.findall(r"\]\(([^)\s]+)\)", prose(page)) if "://" not in target]


def anchors(page: Path):
    """The names that GitHub gives the page's headings."""
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}
