"""What a run or an analysis says of itself must have evidence, and leave nothing out in silence."""

import logging
import time

import pytest

import ecopde
from ecopde import progress
from support import close, line, ode, ring

HARVEST = {
    "equations": {"u": "laplace(u) + u*(1 - u) - h*u"},
    "parameters": {"h": 0.1},
    "initial": {"u": "0.5*(x < 9)"},
}
OPTIMAL = {"controls": ["h"], "payoff": "log(h*u)", "discount": 0.1}
WITHOUT_SPACE = {
    "equilibria": ecopde.equilibria,
    "cycle": ecopde.cycle,
    "continue": lambda problem: ecopde.continuation(problem, {"h": "0:0.5"}),
    "recovery": lambda problem: ecopde.recovery(problem, {"h": "0:2"}),
    "control": lambda problem: ecopde.control(problem.replace(control=OPTIMAL)),
}
IN_SPACE = {name: getattr(ecopde, name) for name in ("dispersion", "floquet", "steady", "invasion")}


def said(result):
    return " ".join(result.to_dict().get("warnings", []) + result.to_dict().get("notes", []))


@pytest.mark.parametrize("name", WITHOUT_SPACE | IN_SPACE)
def test_every_analysis_says_what_it_left_out(name):
    analysis = (WITHOUT_SPACE | IN_SPACE)[name]
    problem = ecopde.load(HARVEST, domain={"L": 20, "boundary": "neumann"})
    assert ("left out" in said(analysis(problem))) is (name in WITHOUT_SPACE)
    noisy = problem.replace(noise={"strength": 0.1, "correlation_length": 5}, extinction_threshold=1e-6)
    assert ("[noise] was left out" in said(analysis(noisy))) is (name != "recovery")
    assert "extinction was left out" in said(analysis(noisy))


def test_a_cycle_on_a_lethal_island_is_said_to_be_without_space():
    found = ecopde.cycle(ecopde.load("predator-prey", H=0.2, L=2, boundary="dirichlet"))
    assert "without space" in found.message and "quite another" in found.warnings[0]


@pytest.mark.parametrize(
    ("strength", "outcome"), [(0.002, "uniform-irregular"), (0.02, "uniform-irregular"), (0.1, "uniform-cycle")]
)
def test_a_forced_cycle_counts_only_if_it_repeats_with_the_seasons(strength, outcome):
    equations = {
        "u": "laplace(u) + (1 + e*sin(2*pi*t/10))*u - u^2 - u*v/(u + 0.3)",
        "v": "laplace(v) + 2*(u/(u + 0.3) - 0.4)*v",
    }
    domain = {"L": 4, "boundary": "neumann"}
    result = ecopde.run(ode(equations, {"u": 0.3, "v": 0.3}, 4000, parameters={"e": strength}, domain=domain))
    assert result.outcome == outcome and (outcome != "uniform-cycle" or result.period == close(40, 1e-4))


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"tolerance": 0.03, "points": 64}, "time steps"), ({"points": 16, "order": 2}, "The grid")],
)
def test_a_check_names_the_cause_of_a_difference(changes, words):
    result = ecopde.run(ring(changes, H=0.1, L=60, end=600, save_every=20), check=True)
    assert words in result.warnings[-1] and "chaos" not in result.warnings[-1]


@pytest.mark.parametrize(("start", "is_warned"), [("0", True), ("x > 50", True), ("x > 5", False)])
def test_a_start_that_is_zero_everywhere_earns_a_warning(start, is_warned):
    result = ecopde.run(line("laplace(u) - u", start, "neumann", 10, 1))
    assert any("zero everywhere" in warning for warning in result.warnings) is is_warned


def test_a_large_job_says_so_before_it_starts(caplog, monkeypatch):
    monkeypatch.setattr("ecopde.patterns.steady.approached", lambda *_: 1 / 0)
    with caplog.at_level(logging.WARNING), pytest.raises(ZeroDivisionError):
        ecopde.steady(line("laplace(u) + u*(1 - u)", 1, "dirichlet", [50, 50], 1, points=[700, 700]))
    assert "GB of memory" in caplog.text


def test_long_work_writes_a_line_now_and_then_where_nobody_watches(capsys, monkeypatch):
    monkeypatch.setattr(progress, "FIRST_LINE", 0.01)
    written = ""
    with progress.progress_bar(True, 4, "refining") as on_progress:
        on_progress(1)
        for _ in range(2000):
            time.sleep(0.01)
            if "refining, 25% done" in (written := written + capsys.readouterr().err):
                break
    assert "refining, 25% done" in written
