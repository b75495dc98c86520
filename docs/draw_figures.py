"""Draws the manual's figures, or those that are named, from the shipped configs, and makes them small."""

import re
import shutil
import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import ecopde

DOCS = Path(__file__).parent
WIDTH, COLOURS = 900, 256


def config(name, **changes):
    return ecopde.load(DOCS.parent / "configs" / f"{name}.toml", changes)


def sweep(name, **options):
    return ecopde.sweep(config(name), output=SCRATCH / name, **options)


def run(name, **changes):
    """The long examples are tested only here."""
    result = ecopde.run(config(name, **changes))
    assert result.outcome != "undecided", result
    assert all(warning.startswith("The estimated error") for warning in result.warnings), result  # as in chaos
    return result


def snapshots(name, species, times):
    return lambda: [run(name).plot(kind="snapshots", species=species, times=times)]


def from_page(page, name, **changes):
    """A config that the manual spells out."""
    text = re.search(rf"(?s)```toml\n# {name}.toml\n(.*?)```", (DOCS / f"{page}.md").read_text("utf-8"))[1]
    return ecopde.load(tomllib.loads(text), changes)


# A figure is a stack of the product's own, given as results or as their plots.
FIGURES = {
    "paradox": lambda: [sweep("paradox")],
    "tutorial-run": lambda: [ecopde.run(from_page("tutorial", "island", L=12)).plot(times=[0, 150])],
    "tutorial-sweep": lambda: [ecopde.sweep(from_page("tutorial", "island"), {"L": "2.5,4,6,10,14"}, SCRATCH / "isle")],
    "island": lambda: [ecopde.steady(from_page("tutorial", "island"), {"L": "2:12"})],
    "patch": lambda: [ecopde.steady(from_page("patterns", "patch"), {"L": "8:20"})],
    "profiles": lambda: [run("resonance").plot(kind="profile", times=[2480, 2485, 2490], size="18x9cm")],
    "cycles": lambda: [ecopde.cycle(config("feng-li-ode", H=H)) for H in (0.3, 0.2, 0.1)],
    "series": lambda: [run("feng-li-ode").plot(times=[0, 200])],
    "regions": lambda: [ecopde.continuation(config("feng-li-ode"), {"H": "0.05:2", "r": "0.1:0.9"})],
    "lengths": lambda: [sweep("feng-li-lengths")],
    "waves": lambda: [ecopde.waves(config("feng-li-waves"), {"L": "10:1200"})],
    "lethal": lambda: [ecopde.orbit(config("lethal-cycles"), {"L": "8:60"})],
    "seasons": lambda: [ecopde.orbit(from_page("orbits", "reserve"), {"L": "3:12"})],
    "balloon": lambda: [ecopde.waves(config("stripes"), {"A": "0.3:3.5", "L": "10:40:2"})],
    "resonance": lambda: [ecopde.floquet(config("resonance-tongues")), tongues()],
    "extinction": lambda: [sweep("extinction-risk", replicates=12, summaries_only=True)],
    "enrichment": lambda: [
        ecopde.continuation("rosenzweig-4", {"K": "5:50"}),
        ecopde.recovery("rosenzweig-4", {"K": "11:50", "r": [0.01, 0.05, 0.3, 3]}),
    ],
    "switch": lambda: [ecopde.equilibria("gene-switch")],
    "reef": lambda: [
        ecopde.continuation("coral-reef", {"C": "0.3:0.7", "h": "0:0.15"}),
        ecopde.continuation(config("reef-harvest"), {"h": "0:0.8"}),
        ecopde.control(config("reef-harvest"), {"H": "1:2"}),
    ],
    "invasion-wake": lambda: [run("invasion-wake").plot(kind="profile", times=700, size=(9, 3.5))],
    "garvie-spiral": snapshots("garvie-spiral", "u", [150, 400, 1000]),
    "medvinsky-spirals": snapshots("medvinsky-spirals", "u", [150, 300, 400, 1000]),
    "patchy-invasion": snapshots("patchy-invasion", "u", [50, 200, 400, 1000]),
    "klausmeier-stripes": snapshots("klausmeier-stripes", "n", [0, 20, 40, 200]),
    "keller-segel": snapshots("keller-segel", "u", [50, 100, 500, 20000]),
    "turing-spots": snapshots("turing-spots", "u", [0, 200, 20000]),
    "archipelago": snapshots("archipelago", "v", [15, 45, 75, 150]),
    "reserves": snapshots("reserves", "u", [1, 80]),
}


def tongues():
    return ecopde.floquet(config("resonance-tongues"), vary={"chi_v": "1:12:0.1"})


def save(name, paths, join=np.vstack):
    images = [Image.open(path).convert("RGB") for path in paths]
    scale = min(WIDTH / max(image.width for image in images), 0.65)
    images = [image.resize([round(scale * side) for side in image.size], Image.Resampling.LANCZOS) for image in images]
    width = max(image.width for image in images)
    margins = [((0, 0), ((width - i.width) // 2, (width - i.width + 1) // 2), (0, 0)) for i in images]
    whole = Image.fromarray(join([np.pad(i, margin, constant_values=255) for i, margin in zip(images, margins)]))
    small = whole.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=8, dither=Image.Dither.NONE)
    small.save(DOCS / "figures" / f"{name}.png", optimize=True)


def screenshot():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright, ecopde.explore(config("paradox", L=800), browser=False) as explorer:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.set_viewport_size({"width": 1400, "height": 1060})
        page.goto(explorer.url)
        page.locator(".stability", has_text="cycle").wait_for(timeout=120_000)
        page.wait_for_timeout(2000)
        page.screenshot(path=SCRATCH / "page.png")
    save("explorer", [SCRATCH / "page.png"])


def draw(name):
    if name == "animations":
        run("resonance").animate(DOCS / "figures" / "resonance.gif", start=2479, fps=10, force=True)
        spiral = run("spiral", save_every=1)  # one turn of it
        gif = DOCS / "figures" / "spiral.gif"
        spiral.animate(gif, start=200, stop=211, fps=10, species="u", size=(4.6, 3.8), force=True)
    elif name == "explorer":
        screenshot()
    elif name == "speed":  # after `make bench`
        save(name, sorted((DOCS.parent / "outputs" / "benchmarks").glob("W?.png")), np.hstack)
    else:
        paths = []
        for part in FIGURES[name]():
            paths.append(SCRATCH / f"{len(paths)}.png")
            (part if isinstance(part, Figure) else part.plot()).savefig(paths[-1], dpi=150)
        save(name, paths)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        SCRATCH = Path(folder)
        for wanted in sys.argv[1:] or [*FIGURES, "animations", "explorer"]:
            draw(wanted)
