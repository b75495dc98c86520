"""Draws the manual's figures, or those that are named, from the shipped configs, and makes them small."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

import ecopde

DOCS = Path(__file__).parent
WIDTH, COLOURS = 900, 256


def config(name, **changes):
    return ecopde.load(DOCS.parent / "configs" / f"{name}.toml", changes)


def sweep(name, **options):
    return ecopde.sweep(config(name), output=SCRATCH / name, **options)


# A figure is a stack of the product's own.
FIGURES = {
    "paradox": lambda: [sweep("paradox")],
    "cycles": lambda: [ecopde.cycle(config("feng-li-ode", H=H)) for H in (0.3, 0.2, 0.1)],
    "series": lambda: [ecopde.run(config("feng-li-ode"))],
    "regions": lambda: [ecopde.continuation(config("feng-li-ode"), {"H": "0.05:2", "r": "0.1:0.9"})],
    "lengths": lambda: [sweep("feng-li-lengths")],
    "waves": lambda: [ecopde.waves(config("feng-li-waves"), {"L": "10:1200"})],
    "island": lambda: [ecopde.steady(config("island-sizes"), {"L": "2:12"})],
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
    **{name: lambda name=name: [ecopde.run(config(name))] for name in ("spiral", "invasion-wake", "turing-spots")},
    "habitat-seasons": lambda: [ecopde.run(config("habitat-seasons"))],
}


def tongues():
    return ecopde.floquet(config("resonance-tongues"), vary={"chi_v": "1:12:0.1"})


def save(name, paths, join=np.vstack):
    images = [Image.open(path).convert("RGB") for path in paths]
    scale = min(WIDTH / max(image.width for image in images), 0.6)
    images = [image.resize([round(scale * side) for side in image.size], Image.Resampling.LANCZOS) for image in images]
    width = max(image.width for image in images)
    margins = [((0, 0), ((width - i.width) // 2, (width - i.width + 1) // 2), (0, 0)) for i in images]
    whole = Image.fromarray(join([np.pad(i, margin, constant_values=255) for i, margin in zip(images, margins)]))
    small = whole.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=8, dither=Image.Dither.NONE)
    small.save(DOCS / "figures" / f"{name}.png", optimize=True)


def draw(name):
    if name == "animation":
        result = ecopde.run(config("resonance", save_every=1))
        result.animate(DOCS / "figures" / "resonance.gif", start=2479, fps=8, force=True)
    elif name == "speed":  # after `make bench`
        save(name, sorted((DOCS.parent / "outputs" / "benchmarks").glob("W?.png")), np.hstack)
    else:
        results = dict(enumerate(FIGURES[name]()))
        for index, result in results.items():
            result.plot(SCRATCH / f"{index}.png", force=True)
        save(name, [SCRATCH / f"{index}.png" for index in results])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        SCRATCH = Path(folder)
        for wanted in sys.argv[1:] or [*FIGURES, "animation"]:
            draw(wanted)
