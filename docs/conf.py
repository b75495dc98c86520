"""Sphinx's settings for the site. Its source is the whole checkout, so that links work there as they do on GitHub."""

import inspect
import shutil
import typing
from pathlib import Path

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

import ecopde

project, release, copyright = "ecopde", ecopde.__version__, "the ecopde developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc, include_patterns = "README", ["README.md", "CHANGELOG.md", "docs/*.md", "docs/*.rst"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
autodoc_typehints, napoleon_use_rtype = "none", False
napoleon_custom_sections = [("Attributes", "params_style")]  # which lets several names share a description
default_role, smartquotes, add_module_names = "literal", False, False  # so that docstrings read as they do in `help`
html_theme, html_title, html_math_renderer = "furo", f"ecopde {release}", "mathml"
html_copy_source, html_static_path, html_css_files = False, ["site.css"], ["site.css"]

SIDEBAR = {
    "Learn": ["tutorial", "gallery"],
    "Ask": ["equations", "landscapes", "studies", "patterns", "orbits", "feng-li", "tipping", "figures"],
    "Trust": ["methods", "validation", "performance"],
    "Look up": ["config", "commands", "python", "api", "hdf5", "../CHANGELOG", "architecture"],
}


def add_sidebar(app, name, source):
    if name == root_doc:
        for caption, pages in SIDEBAR.items():
            entries = "".join(f"docs/{page}\n" for page in pages)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n{entries}```\n"


def add_answers(app, name, source):
    """The classes that the functions return, which have no names of their own in the package."""
    if name == "docs/api":
        functions = [item for item in map(ecopde.__getattr__, ecopde.__all__) if inspect.isfunction(item)]
        returned = [inspect.signature(function).return_annotation for function in functions]
        classes = {kind for each in returned for kind in typing.get_args(each) or [each] if inspect.isclass(kind)}
        for kind in sorted(classes, key=lambda kind: kind.__name__):
            if kind.__module__.startswith("ecopde") and kind.__name__ not in ecopde.__all__:
                source[0] += f"\n.. autoclass:: {kind.__module__}.{kind.__name__}()\n"


def typeset(writer, node):
    """As MathML, which browsers draw with no script and no network."""
    if isinstance(node, nodes.math):
        writer.body.append(tex2mathml(node.astext()))
    else:
        writer.body.append(f'<div class="math">{tex2mathml(node.astext(), as_block=True)}</div>')
    raise nodes.SkipNode


def add_index(app, failure):
    if not failure:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.add_html_math_renderer("mathml", (typeset, None), (typeset, None))
    app.connect("source-read", add_sidebar)
    app.connect("source-read", add_answers)
    app.connect("build-finished", add_index)
