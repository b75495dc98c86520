import math
import re
import tomllib

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import ecopde
from ecopde.equations.numeric import evaluate
from ecopde.equations.scope import constant
from ecopde.generation.cached import kernel
from ecopde.kinetics.local import Kinetics
from support import close, ode, refusal


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2^3^2", 512),
        ("-2**2", -4),
        ("2^-1 - 1/2/4", 0.375),
        ("(1 < 2 <= 2) + (3 != 3) + (2 >= 3)", 1),
        ("where(1 > 2, 5, max(1, 2, 3))", 3),
        ("mod(-1, 3) + sign(-2) + ceil(0.2) + log10(100)", 4),
        ("atan2(1, -1) + atan2(-1, 0)", math.pi / 4),
        ("3 − 2 × 2² + 10⁻¹", -4.9),
        ("1\xa0+\u2009EXP(0)", 2),
    ],
)
def test_arithmetic(text, value):
    assert constant(text) == close(value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("u(1-u)", "u*(1-u)\n     ^"),
        ("2u", "2*u\n     ^"),
        ("(1-u)(2-u)", "(1-u)*(2-u)"),
        ("u*(1 - u", "never closed"),
        ("u +", "not a complete"),
        ("0,5*u", "decimals with a point"),
        ("lapalce(u)", "Did you mean 'laplace'"),
        ("U", "Did you mean 'u'"),
        ("9^9^9", "not finite"),
        ("u*x", "Add a [domain]"),
        ("random()", "belongs in [initial]"),
        ("exp(u, u)", "takes 1 argument"),
        ("(" * 200 + "u" + ")" * 200, "nested"),
        ("-" * 3000 + "u", "nested"),
        ("u+" * 3000 + "u", "longer than"),
        ("__import__('os').getcwd()", "no meaning"),
        ("u.real", "no meaning"),
        ("[u for u in (1,)]", "no meaning"),
        ("eval(u)", "not a known function"),
    ],
)
def test_a_bad_expression_is_refused_with_its_key_and_the_fix(text, words):
    message = refusal(ode, {"u": text})
    assert message.startswith("equations.u") and words in message


def test_definitions_that_loop_or_explode_are_refused():
    assert "through itself" in refusal(ode, {"u": "a"}, parameters={"a": "b + u", "b": "a"})
    doubling = {f"a{k}": f"a{k + 1}*a{k + 1}" for k in range(60)} | {"a60": "u"}
    assert "Simplify" in refusal(ode, {"u": "a0"}, parameters=doubling)


def test_a_users_names_never_reach_generated_code():
    problem = ode({"import": "-exec*import"}, {"import": 1}, 1, parameters={"exec": 2})
    assert "exec" not in kernel(problem._setup.model, 2).source
    assert ecopde.run(problem)["import"][-1] == close(math.exp(-2), 1e-6)


@pytest.mark.parametrize("space", [{}, {"domain": {"L": 1, "boundary": "periodic", "points": 16}}])
def test_every_function_has_the_same_value_in_the_compiled_kernel(space):
    names = ["sqrt", "exp", "expm1", "log", "log1p", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh"]
    terms = [f"{name}(c)" for name in [*names, "tanh", "abs", "floor"]] + ["c^c", "min(c, 1)", "max(c, 1)", "c <= 1"]
    equations = {"c": "0"} | {f"w{k}": term for k, term in enumerate(terms)}
    result = ecopde.run(ode(equations, dict.fromkeys(equations, 0.3), 1, signed=list(equations), **space))
    found = [result[f"w{k}"][-1].max() - 0.3 for k in range(len(terms))]
    assert found == close([constant(re.sub(r"\bc\b", "0.3", term)) for term in terms], abs=1e-12)


PIECES = [*"uvx()+-*/^<>,. 0129eE_=!−²×λ'\"\\\n", "exp(", "div(", "grad(", "where(", "**", "u_star", "1e999", "if"]


@given(st.lists(st.sampled_from(PIECES), max_size=14).map("".join) | st.text(max_size=20))
@settings(max_examples=1500)
def test_any_text_gives_a_problem_or_a_clean_refusal(text):
    try:
        problem = ode({"u": text, "v": "0"}, domain={"L": [1, 1], "boundary": "neumann"})
    except ecopde.InputError as error:
        assert str(error).startswith("equations.u")
    else:
        assert ecopde.load(tomllib.loads(problem.to_toml())).species == ("u", "v")


def compound(inner):
    forms = ["({} + {})", "({} - {})", "{}*{}", "{}/(2 + ({})^2)", "(1 + ({})^2)^tanh({})", "max({}, {})"]
    forms += ["where(u < v, {}, {})", "sin({})", "exp(-({})^2)", "log(1 + abs({}))", "sqrt(1 + ({})^2)", "atan({})"]
    return st.builds(str.format, st.sampled_from(forms), inner, inner)


@given(st.recursive(st.sampled_from(["u", "v", "a", "2", "0.3", "0"]), compound, max_leaves=8))
@settings(max_examples=120)
def test_derivatives_agree_with_finite_differences(text):
    setup = ode({"u": text, "v": "u*v"}, parameters={"a": 0.7})._setup
    local, state = Kinetics(setup.model, setup.values), np.array([0.613, 1.279])

    def value(at):  # straight from the tree, with no SymPy
        return evaluate(setup.model.rates[0], {"species": at, "parameter": setup.values})

    ahead, behind = ([(value(state + h * push) - value(state)) / h for push in np.eye(2)] for h in (1e-6, -1e-6))
    assume(np.allclose(ahead, behind, rtol=1e-3, atol=1e-3))  # not on a kink
    assert local.rates(state)[0] == close(value(state), abs=1e-12)
    assert local.jacobian(state)[0] == close(np.add(ahead, behind) / 2, 1e-6, 1e-7)


def test_the_same_text_takes_its_meaning_from_each_problem():
    def rate_at_one(**tables):
        problem = ode({"u": "a - f(b)*u"}, {"u": 1}, 1, **{"functions": {"f(z)": "z"}} | tables)
        return (ecopde.run(problem.replace(end=1e-6))["u"][-1] - 1) / 1e-6

    assert rate_at_one(parameters={"a": 5, "b": 2}) == close(3, rel=1e-4)
    assert rate_at_one(parameters={"b": 3, "a": 7}) == close(4, rel=1e-4)
    assert rate_at_one(parameters={"a": 5, "b": "2*a"}) == close(-5, rel=1e-4)
    assert rate_at_one(parameters={"a": 5, "b": "3*a"}) == close(-10, rel=1e-4)
    assert rate_at_one(parameters={"a": 5, "b": 2}, functions={"f(z)": "z^2"}) == close(1, rel=1e-4)


def test_a_parameter_counts_as_used_each_time_its_text_is_read():
    problem = ecopde.load({"model": "predator-prey", "parameters": {"seeded": 0.1}, "initial": {"u": "seeded", "v": 1}})
    assert ecopde.run(problem.replace(seeded=0.2, end=1))["u"][0] == 0.2


@pytest.mark.parametrize(
    ("tables", "value"),
    [
        ({"parameters": {"Pi": 0.1, "a": "2*Pi"}}, 0.2),
        ({"parameters": {"a": "2*PI", "PI": "0.5*0.2"}}, 0.2),
        ({"parameters": {"a": "2*Pi"}}, 2 * math.pi),
        ({"parameters": {"a": "exp(2)"}, "functions": {"exp(z)": "3*z"}}, 6),
        ({"parameters": {"a": "log10(b)", "b": 100}, "functions": {"log(z)": "z"}}, 2),
    ],
)
def test_a_name_of_the_users_own_wins(tables, value):
    assert ecopde.equilibria(ode({"u": "a - u"}, **tables)).equilibria[0].state["u"] == close(value)


def test_it_wins_in_a_length_and_is_not_taken_for_a_number_in_a_range():
    problem = ode({"u": "Pi - u"}, parameters={"Pi": 2}, domain={"L": [1, 3], "boundary": "neumann"})
    assert "L = 2 x 6" in repr(problem.replace(L="Pi"))
    assert "not a number" in refusal(ecopde.sweep, problem, {"L": "1,Pi"})
