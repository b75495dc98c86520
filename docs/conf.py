"""Sphinx's settings for the site. Its source is the whole checkout, so that links work there as they do on GitHub."""

import shutil
from pathlib import Path

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

from ecopde import __version__

project, release, copyright = "ecopde", __version__, "the ecopde developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc, include_patterns = "README", ["README.md", "CHANGELOG.md", "docs/*.md", "docs/*.rst"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
autodoc_typehints, napoleon_use_ivar, napoleon_use_rtype = "none", True, False
default_role = "literal"  # as in Markdown
html_theme, html_title, html_math_renderer = "furo", f"ecopde {__version__}", "mathml"
html_copy_source = False

SIDEBAR = {
    "Learn": ["tutorial", "gallery"],
    "Ask": ["equations", "landscapes", "studies", "patterns", "feng-li", "tipping", "figures"],
    "Trust": ["methods", "validation", "performance"],
    "Look up": ["config", "commands", "python", "api", "hdf5", "../CHANGELOG", "architecture"],
}


def add_sidebar(app, name, source):
    if name == root_doc:
        for caption, pages in SIDEBAR.items():
            entries = "".join(f"docs/{page}\n" for page in pages)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n{entries}```\n"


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
    app.connect("build-finished", add_index)
