"""What `init` writes works as it stands, in a folder that holds nothing else."""

import tomllib
from pathlib import Path

import pytest

import ecopde
from manual import printed_by
from support import CONFIGS, ROOT, answer, refusal

EXAMPLES = {example.name: example for example in ecopde.examples()}
# These are cut short here. `make figures` runs them whole, and fails if one has no verdict or a warning.
LONG = ["archipelago", "garvie-spiral", "klausmeier-stripes", "medvinsky-spirals", "patchy-invasion", "spiral"]
MANUAL = "".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))


@pytest.mark.parametrize("name", [model.name for model in ecopde.models()])
def test_a_fresh_config_reaches_a_verdict(name):
    config = ecopde.init(name)
    runs = [ecopde.run(config), *ecopde.sweep(config, jobs=1).runs]
    assert {run.outcome for run in runs} in ({"uniform-steady"}, {"uniform-cycle"})


@pytest.mark.parametrize("name", sorted(EXAMPLES.keys() - LONG))
def test_an_example_reaches_a_verdict(name):
    config = ecopde.init(name)
    result = ecopde.run(config)
    assert result.outcome != "undecided" and bool(result.warnings) == (name == "coarse-ring")
    if "sweep" in tomllib.loads(config.read_text("utf-8")) and name != "extinction-risk":  # noise settles nothing
        assert "undecided" not in [run.outcome for run in ecopde.sweep(config, jobs=1).runs]


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.thorough
def test_the_commands_in_an_example_work(name):
    """Runs are cut short, and what the manual or the test above does in full is left to them."""
    ecopde.init(name)
    assert EXAMPLES[name].commands
    for line in EXAMPLES[name].commands:
        if " run " in line:
            assert "complete" in printed_by(f"{line} --set end=4 --set save_every=1")
        elif " plot " in line:
            assert printed_by(line.partition(" --times")[0])
        elif " sweep " not in line and line not in MANUAL:
            assert printed_by(line)


def test_every_config_of_the_checkout_is_listed():
    listed = answer("models")["examples"]
    assert [example["name"] for example in listed] == sorted(path.stem for path in CONFIGS.glob("*.toml"))


def test_an_example_comes_with_its_data_and_overwrites_nothing():
    assert ecopde.load(ecopde.init("transect", "study/mine.toml")).species == ("u", "v")
    assert "ecopde run mine.toml" in Path("study/mine.toml").read_text("utf-8")
    Path("transect.csv").write_text("my own counts")
    assert "transect.csv" in refusal(ecopde.init, "transect")
    assert Path("transect.csv").read_text() == "my own counts" and not Path("transect.toml").exists()


def test_a_config_that_is_not_written_yet_is_pointed_to():
    assert "init" in refusal(ecopde.load, "paradox.toml")
