"""What `init` writes works as it stands, in a folder that holds nothing else."""

import tomllib
from pathlib import Path

import pytest

import ecopde
from manual import printed_by
from support import CONFIGS, answer, refusal

EXAMPLES = {example.name: example for example in ecopde.examples()}
# These are cut short here.
LONG = ["archipelago", "garvie-spiral", "klausmeier-stripes", "medvinsky-spirals", "patchy-invasion", "spiral"]
LONG += ["habitat-seasons"]
WARNED = ("coarse-ring", "invasion-wake", "keller-segel")  # too coarse on purpose; and two that amplify any error
# The pages run the same commands in full.
SHORTENED = {
    "sweep extinction-risk": "--vary L=10,20 --vary H=0.1,0.3",
    "floquet resonance-tongues": "--vary chi_v=1,12",
}


@pytest.mark.parametrize("name", [model.name for model in ecopde.models()])
def test_a_fresh_config_reaches_a_verdict(name):
    config = ecopde.init(name)
    runs = [ecopde.run(config), *ecopde.sweep(config, jobs=1).runs]
    assert {run.outcome for run in runs} in ({"uniform-steady"}, {"uniform-cycle"})


@pytest.mark.parametrize("name", sorted(EXAMPLES.keys() - LONG))
def test_an_example_reaches_a_verdict(name):
    config = ecopde.init(name)
    result = ecopde.run(config)
    assert result.outcome != "undecided" and bool(result.warnings) == (name in WARNED)
    if "sweep" in tomllib.loads(config.read_text("utf-8")) and name != "extinction-risk":  # noise settles nothing
        assert "undecided" not in [run.outcome for run in ecopde.sweep(config, jobs=1).runs]


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.thorough
def test_an_example_does_what_its_comment_says(name):
    ecopde.init(name)
    assert EXAMPLES[name].commands
    for line in EXAMPLES[name].commands:
        for words, options in SHORTENED.items():
            line = f"{line.partition(' --vary')[0]} {options}" if words in line else line
        if name in LONG:
            line = f"{line} --set end=10" if " run " in line else line.partition(" --times")[0]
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
