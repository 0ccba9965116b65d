"""The manual says what the code does."""

import dataclasses
import inspect
import re
from pathlib import Path

import pytest

import clipper_ros
from clipper_ros.invariants import Points
from clipper_ros.registration.result import Cause
from clipper_ros.simulation import SPINNING_16, street_pair

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", text(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in text("README.md")] == []


@pytest.mark.parametrize("name", clipper_ros.__all__)
def test_each_public_name_is_documented_as_it_is(name):
    thing = getattr(clipper_ros, name)
    if inspect.isfunction(thing):
        parameters = inspect.signature(thing).parameters.values()
        bare = inspect.Signature([each.replace(annotation=each.empty) for each in parameters])
        name += str(bare)
    fields = (
        [field.name for field in dataclasses.fields(thing)]
        if dataclasses.is_dataclass(thing)
        else []
    )
    assert [word for word in (name, *fields) if f"`{word}`" not in text("docs/api.md")] == []


def test_the_example_of_the_api_runs():
    names = {}
    exec(re.search(r"```python\n(.*?)```", text("docs/api.md"), re.DOTALL)[1], names)
    assert names["result"].accepted


def test_every_cause_and_piece_of_evidence_is_explained():
    source, target, _ = street_pair(0, SPINNING_16)
    points = source[::1000]
    results = clipper_ros.register(source, target), clipper_ros.align(points, points, Points())
    words = [cause.value for cause in Cause] + [name for r in results for name in r.evidence]
    assert [word for word in words if f"| `{word}` |" not in text("docs/refusals.md")] == []
