"""Properties that every model must have, tried on seeded random ones.

Parameters are passed at run time, so a few forms with random numbers in them need few compilations.
"""

import re

import numpy as np
import pytest

import ecopde
from support import close

# A food web with saturating links, a closed cycle of nutrient, and an activator with its inhibitor
FORMS = {
    "web": {
        "u": "a*u*(1 - u/(3*b)) - c*u*v/(d + u)",
        "v": "e*u*v/(d + u) - f*v/3 - g*v*w/4",
        "w": "w*(h*v - 0.3) - 0.1*w^2",
    },
    "closed": {"u": "-a*u*v/(b + u) + c*v/5 + d*w/2", "v": "a*u*v/(b + u) - c*v/5 - e*v*w", "w": "(e*v*w - d*w/2)*f"},
    "turing": {"u": "a/10 + b*u^2/(v*(1 + c*u^2/50)) - d*u", "v": "e*u^2 - 2*f*v + g/20"},
}
TRANSPORT = {"u": "laplace(u)/5", "v": "4*h*laplace(v) - div(g*v*grad(u))/9", "w": "laplace(w)"}
SEEDS = range(6)
cases = pytest.mark.parametrize(("form", "seed"), [(form, seed) for form in FORMS for seed in SEEDS])


def random_model(form, seed, transport=False):
    generator = np.random.default_rng([seed, len(form)])
    equations = {name: f"{TRANSPORT[name]} + {rate}" if transport else rate for name, rate in FORMS[form].items()}
    return {
        "equations": equations,
        "parameters": dict(zip("abcdefgh", np.exp(generator.uniform(-0.8, 0.8, 8)))),
        "initial": dict(zip(equations, generator.uniform(0.3, 2, 3))),
        "time": {"end": 10, "save_every": 5},
    }


def in_other_units(model, factors, pace):
    """Each species is multiplied by its factor, and all happens `pace` times as fast."""

    def converted(rate):
        return re.sub(r"\b([uvw])\b", r"(\1/per_\1)", rate)

    return model | {
        "equations": {name: f"pace*per_{name}*({converted(rate)})" for name, rate in model["equations"].items()},
        "parameters": model["parameters"]
        | {f"per_{name}": factors[name] for name in model["equations"]}
        | {"pace": pace},
        "initial": {name: f"per_{name}*({start})" for name, start in model["initial"].items()},
        "time": {key: value / pace for key, value in model["time"].items()},
    }


def table(found, names, factors=None, pace=1):
    """A row for each equilibrium, in an order that does not depend on names or units."""
    rows = [
        [
            *(point.state[name] / (factors[name] if factors else 1) for name in names),
            point.stable,
            point.eigenvalues[0].real / pace if point.eigenvalues else 0,
        ]
        for point in found.equilibria
    ]
    return np.array(sorted(rows, key=lambda row: np.round(row, 5).tolist()))


@cases
def test_every_equilibrium_is_one_and_holds_the_totals(form, seed):
    model = random_model(form, seed)
    found = ecopde.equilibria(model)
    assert found.equilibria and len(found.conserved) == (form == "closed")
    for point in found.equilibria:
        names = model["parameters"] | point.state
        assert [eval(rate.replace("^", "**"), names) for rate in model["equations"].values()] == close(
            np.zeros(len(point.state)), abs=1e-9
        )
        for total in found.conserved:
            assert sum(
                total.weights[name] * (point.state[name] - start) for name, start in model["initial"].items()
            ) == close(0, abs=1e-9)


@cases
def test_units_change_no_equilibrium(form, seed):
    model, generator = random_model(form, seed), np.random.default_rng(seed)
    factors, pace = dict(zip("uvw", 10 ** generator.uniform(-12, 12, 3))), 10 ** generator.uniform(-8, 8)
    found, names = ecopde.equilibria(in_other_units(model, factors, pace)), list(model["equations"])
    assert table(found, names, factors, pace) == close(table(ecopde.equilibria(model), names), 1e-6, 1e-9)


@cases
def test_names_and_their_order_change_no_equilibrium(form, seed):
    model, new = random_model(form, seed), {"u": "Pi", "v": "lambda", "w": "E"}
    renamed = model | {
        "equations": {
            new[n]: re.sub(r"\b[uvw]\b", lambda m: new[m[0]], rate) for n, rate in reversed(model["equations"].items())
        },
        "initial": {new[name]: start for name, start in model["initial"].items()},
    }
    names = list(model["equations"])
    assert table(ecopde.equilibria(renamed), [new[n] for n in names]) == close(
        table(ecopde.equilibria(model), names), 1e-6, 1e-9
    )


def in_space(form, seed, start="1 + 0.5*exp(-(X - 4)^2) + 0.3*(X > 9)"):
    model = random_model(form, seed, transport=True)
    model["initial"] = {name: f"{value}*({start})" for name, value in model["initial"].items()}
    model["parameters"]["X"] = "x"
    return model | {"domain": {"L": 14, "boundary": "no-flux"}}


@cases
@pytest.mark.thorough
def test_units_and_mirroring_change_no_run(form, seed):
    model = in_space(form, seed)
    factors = dict(zip("uvw", 10 ** np.random.default_rng(seed).uniform(-12, 12, 3)))
    result = ecopde.run(model)
    converted, mirrored = ecopde.run(in_other_units(model, factors, 1e3)), ecopde.run(ecopde.load(model, X="L - x"))
    for name in result.species:
        profile = result[name][-1]
        assert np.interp(result.x, converted.x, converted[name][-1] / factors[name]) == close(
            profile, 0, 2e-3 * profile.max()
        )
        assert np.interp(result.x, mirrored.x, mirrored[name][-1][::-1]) == close(profile, 0, 2e-3 * profile.max())
    assert result.outcome == converted.outcome == mirrored.outcome


@pytest.mark.parametrize("seed", SEEDS)
def test_a_run_keeps_a_conserved_total(seed):
    model = in_space("closed", seed)
    (total,), means = ecopde.equilibria(model).conserved, ecopde.run(model).diagnostics["mean"]
    totals = means @ list(total.weights.values())
    assert np.ptp(totals) < 1e-11 * total.value and totals[0] == close(total.value, 1e-7)


@cases
def test_the_growth_rates_of_dispersion_are_those_of_a_simulation(form, seed):
    model = random_model(form, seed, transport=True) | {"domain": {"L": 9, "boundary": "neumann"}}
    found = ecopde.dispersion(model)
    mode, names, columns = found.modes[2], list(found.state), []
    for pushed in (name for name in names if found.state[name]):
        start = {n: f"{found.state[n]!r}*(1 + {1e-5 * (n == pushed)}*cos({mode.q}*x))" for n in names}
        result = ecopde.run(ecopde.load(model, initial=start, end=0.5, save_every=0.5, tolerance=1e-12, points=48))
        wave = np.cos(mode.q * result.x)
        columns.append(
            [result[n][-1] @ wave / (wave @ wave) / (1e-5 * found.state[n]) for n in names if found.state[n]]
        )
    for rate in np.log(np.linalg.eigvals(columns).astype(complex)) / 0.5 if columns else ():
        assert np.abs(np.array(mode.eigenvalues) - rate).min() < 1e-4
    assert len(mode.eigenvalues) == len(names)
