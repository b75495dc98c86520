"""Every shipped config, and every command and snippet in the manual, is run. Long runs are cut short."""

import re
import shlex
import shutil
import sys
import tomllib
from pathlib import Path

import pytest

import ecopde
from ecopde import limits
from ecopde.cli.main import commands
from ecopde.config.schema import HOMES, Config
from support import CONFIGS, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# What makes a documented command quick enough to test, by a word that it holds
SHORTENED = {
    "extinction-risk": "--set end=10 --vary L=10,20 --vary H=0.1,0.3",
    "run configs/spiral": "--set end=6",
    "run configs/invasion-wake": "--set end=8",
    "run configs/turing-spots": "--set end=40",
}


def blocks(text):
    """A first line `# NAME.toml` makes a block that file. One marked `sh` or `py` cannot be run here."""
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```", text)


def run_command(line, monkeypatch):
    line = line.replace("1:12:0.1", "1,12") + "".join(f" {more}" for word, more in SHORTENED.items() if word in line)
    monkeypatch.setattr(sys, "argv", shlex.split(line, comments=False))
    try:
        commands.main(sys.argv[1:], standalone_mode=False)
    except SystemExit as ending:
        assert not ending.code, line


@pytest.fixture(autouse=True)
def _with_configs(_in_scratch_folder):
    shutil.copytree(CONFIGS, "configs")


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.toml")), ids=lambda path: path.stem)
def test_a_config_does_what_its_comment_says(path, monkeypatch, capsys):
    lines = re.findall(r"(?m)^# +(ecopde .*)", path.read_text("utf-8"))
    for line in lines:
        run_command(line, monkeypatch)
    assert lines and capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_page_works_from_top_to_bottom(page, monkeypatch):
    text, names = page.read_text("utf-8"), {}
    for language, code in blocks(text):
        if language == "bash":
            for line in re.findall(r"(?m)^ecopde [^#\n]*", code):
                run_command(line, monkeypatch)
        elif language == "toml":
            assert tomllib.loads(code)
            if named := re.match(r"# (\S+\.toml)\n", code):
                Path(named[1]).write_text(code, "utf-8")
                ecopde.load(named[1])
        elif language == "python":
            exec(code, names)
        elif language == "py":
            compile(code, page.name, "exec")
    links = [link.partition("#")[0] for link in re.findall(r"\]\(([^):]+)\)", text)]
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
