"""The manual's tables come from the benchmarks."""

import re

import pytest

from benchmarks import publish


def test_a_table_replaces_the_one_below_its_comment_and_nothing_else():
    page = "Text.\n\n<!-- a 2 -->\n| old |\n|---|\n\n<!-- b 1 -->\n| kept |\n"
    output = "| first |\n\nwords\n| second |\n|---|\n| 7 |\n"
    expected = page.replace("| old |\n|---|\n", "| second |\n|---|\n| 7 |\n")
    assert publish.with_tables(page, "a", output) == expected
    with pytest.raises(SystemExit, match="printed 1 tables"):
        publish.with_tables(page, "a", "| first |\n")


@pytest.mark.parametrize("page", publish.PAGES, ids=lambda page: page.name)
def test_each_comment_names_a_job_and_has_its_table(page):
    places = re.findall(r"<!-- (\S+) \d+ -->\n(.?)", page.read_text(encoding="utf-8"))
    assert places
    assert [job for job, below in places if job not in publish.JOBS or below != "|"] == []
