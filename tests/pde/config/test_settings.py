import copy
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ecopde
from ecopde.config.ranges import grid_values
from support import identical, refusal, ring


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"parameters.chi_w": 1}, "parameters.chi_w: predator-prey has no such parameter. Did you mean 'chi_"),
        ({"h": 0.1}, "Did you mean 'H'"),
        ({"time.ned": 5}, "Did you mean 'end'"),
        ({"model": "predator-pray"}, "Did you mean 'predator-prey'"),
        ({"boundary": None}, "domain.boundary is missing"),
        ({"boundary": "nuemann"}, "Did you mean 'neumann'"),
        ({"domain.boundary.u": "neumann"}, "domain.boundary.v is missing"),
        ({"boundary": {"left": "periodic", "right": "neumann"}}, "both of them"),
        ({"boundary": {"value": -1}}, "negative value"),
        ({"L": 0}, "domain.L is 0. Give a positive"),
        ({"L": -3}, "domain.L is -3"),
        ({"H": float("nan")}, "parameters.H is nan"),
        ({"H": True}, "parameters.H: Expected a number or text"),
        ({"H": 0.05}, "initial.u is negative"),
        ({"H": 3}, "there is none"),
        ({"initial.u": "1/x"}, "initial.u is not finite at x = 0"),
        ({"initial.w": 1}, "'w' is not a species"),
        ({"u": 1}, "set initial.u"),
        ({"order": 3}, "Give 2, 4, 6, 8 or 12"),
        ({"order": 12, "boundary": "dirichlet"}, "Use 8"),
        ({"tolerance": 1}, "solver.tolerance"),
        ({"points": 2}, "needs 3"),
        ({"points": 1e12}, "over the limit"),
        ({"save_every": 1e-9}, "over the limit"),
        ({"equations.u": "0"}, "both 'model' and [equations]"),
    ],
)
def test_bad_input_is_refused_with_the_key_and_the_fix_and_nothing_is_written(changes, words):
    assert words in refusal(lambda: ecopde.run(ring(changes), "out/run.h5"))
    assert not list(Path().iterdir())


def test_jobs_that_cannot_fit_are_refused_before_any_work():
    assert "memory" in refusal(ecopde.run, ring(points=100_000, save_every=2e-5))
    assert "disk space" in refusal(ecopde.run, ring(points=1_000_000, save_every=2e-5), "run.h5")
    assert "limit is 64" in refusal(ecopde.load, {"equations": {f"u{k}": "0" for k in range(65)}})
    assert "over the limit" in refusal(ecopde.sweep, ring(), {"L": "1:2000:1", "H": "0.001:1:0.001"})
    Path("big.toml").write_text("#" * 2_000_000)
    assert "over the limit" in refusal(ecopde.load, "big.toml")


def test_a_key_in_the_wrong_table_is_sent_to_the_right_one():
    assert "belongs in [time]" in refusal(ecopde.load, {"model": "predator-prey", "solver": {"end": 3}})


def test_a_start_that_only_touches_zero_is_accepted():
    assert ecopde.run(ring(H=0.1, points=64))["u"][0].min() < 1e-16


def test_replace_leaves_the_original_and_takes_a_bare_name_as_a_parameter_first():
    problem = ecopde.load(
        {"equations": {"u": "-L*u"}, "parameters": {"L": 1}, "domain": {"L": 5, "boundary": "neumann"}}
    )
    changed = tomllib.loads(problem.replace({"domain.L": 7}, L=np.float64(2)).to_toml())
    assert (changed["parameters"]["L"], changed["domain"]["L"], problem.parameters["L"]) == (2, 7, 1)


def test_the_resolved_config_repeats_the_run():
    first = ecopde.run(ring({"initial.u": "0.2 + 0.1*random()"}, seed=4, end="L/2"))
    assert first.t[-1] == 20 and identical(first, ecopde.run(tomllib.loads(first.config)))


@pytest.mark.parametrize(
    ("text", "values"),
    [("0.1:0.3:0.1", [0.1, 0.2, 0.3]), ("3:1:-1", [3, 2, 1]), ("1:2:0.4", [1, 1.4, 1.8]), ("4, 1", [4, 1])],
)
def test_ranges_include_their_stop(text, values):
    assert grid_values("L", text) == values


@pytest.mark.parametrize("text", ["1:2", "1:2:0", "2:1:1", "1,1", "a,b", "0:1:1e-9"])
def test_bad_ranges_are_refused(text):
    assert refusal(grid_values, "L", text).startswith("L")


@pytest.mark.parametrize("model", ecopde.models(), ids=lambda model: model.name)
def test_every_catalogue_model_runs_as_an_ode_in_space_and_from_its_template(model):
    alone = ecopde.run(model.name)
    assert alone.status == "complete" and alone.outcome != "extinct" and np.ptp(alone[model.species[0]]) > 0
    named, spelt_out = (ecopde.init(model.name, f"{flag}.toml", equations=flag) for flag in (False, True))
    in_space = [ecopde.run(ecopde.load(path, end=5)) for path in (named, spelt_out)]
    assert identical(*in_space) and np.ptp(in_space[0][model.species[0]][-1]) > 0


WHOLE = tomllib.loads(ring(noise={"strength": 0.1, "correlation_length": 3}, points=40).to_toml())
KEYS = [(table, key) for table, content in WHOLE.items() if isinstance(content, dict) for key in content]
KEYS += [(table,) for table in [*WHOLE, "model", "signed", "freeze", "functions", "control", "sweep"]]
WORDS = st.sampled_from(["u", "L", "x", "left", "value", "file", "robin", "periodic", "controls", "1e400", "-1", ""])
VALUES = st.recursive(
    WORDS | st.floats() | st.integers() | st.booleans() | st.text(max_size=5) | st.dates(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=5,
)


@given(st.sampled_from(KEYS), VALUES)
@settings(max_examples=1500)
@pytest.mark.thorough
def test_any_config_gives_a_problem_or_a_clean_refusal(path, value):
    config = copy.deepcopy(WHOLE)
    (config[path[0]] if path[1:] else config)[path[-1]] = value
    try:
        problem = ecopde.load(config)
    except ecopde.InputError as error:
        assert len(str(error)) > 10
    else:
        assert ecopde.load(tomllib.loads(problem.to_toml())).to_toml() == problem.to_toml()
