"""Every command and snippet in the manual is run in an empty folder, and what it claims of them is checked."""

import re
from pathlib import Path

import pytest

import ecopde
from ecopde import limits
from ecopde.cli.main import commands
from ecopde.config.schema import HOMES, Config
from manual import follow, is_printed, unfounded
from support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
ELSEWHERE = ["README", "tutorial", "performance"]  # run from a wheel, or benchmarked
# Of commands that are too slow for a page. The benchmarks find these.
NOT_PRINTED = {"feng-li": {"1103.69", "1104.40"}}


@pytest.mark.parametrize("page", [page for page in PAGES if page.stem not in ELSEWHERE], ids=lambda page: page.stem)
def test_a_page_works_from_top_to_bottom(page):
    assert unfounded(page, follow(page)) == NOT_PRINTED.get(page.stem, set())


def test_a_wrong_claim_is_caught():
    printed = "hopf at L = 8.3796072, frequency 0.543995"
    assert is_printed("hopf at L = 8.380, ...", printed)
    assert not is_printed("hopf at L = 8.381, ...", printed) and not is_printed("fold at L = 8.380, ...", printed)
    Path("page.md").write_text("It cycles beyond 8.380, or 8.381.")
    assert unfounded(Path("page.md"), printed) == {"8.381"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    links = [link.partition("#")[0] for link in re.findall(r"\]\(([^):]+)\)", page.read_text("utf-8"))]
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_reference_misses_nothing():
    config, usage, python = (
        (ROOT / "docs" / f"{name}.md").read_text("utf-8") for name in ("config", "commands", "python")
    )
    options = {option for command in commands.commands.values() for each in command.params for option in each.opts}
    assert [key for key in (*HOMES, *Config.__struct_fields__) if not re.search(rf"[`\[]{key}[`\]]", config)] == []
    assert [name for name, value in vars(limits).items() if name.isupper() and f"{value:,}" not in config] == []
    assert [word for word in (*commands.commands, *options) if word not in usage and word[0] == "-"] == []
    assert [name for name in commands.commands if f"`{name}" not in usage] == []
    assert [name for name in ecopde.__all__ if f"`{name}" not in python] == []
