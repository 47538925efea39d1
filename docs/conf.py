"""Sphinx builds the README, the manual and the notebooks' stored outputs into one site."""

from kvwave_nb.notebook.catalogue import COLLECTION, FOLDER, read_notebook

project = html_title = "kvwave-nb"
extensions = ["myst_nb", "sphinx-mathjax-offline"]  # The mathematics needs no network.
html_theme = "furo"
html_show_copyright = False
html_static_path = ["static"]
html_css_files = ["tables.css"]


def _title(name):
    return (
        read_notebook(FOLDER / f"{name}.ipynb")["cells"][0]["source"].splitlines()[0].lstrip("# ")
    )


root_doc = "README"
_PAGES = [
    "notebooks",
    "reference",
    "method",
    "exact",
    "membrane",
    "performance",
    "file-format",
    "architecture",
]
_PARTS = {
    "Notebooks": [f"{name[:2]} {_title(name)} <notebooks/{name}>" for name in COLLECTION],
    "Manual": [f"docs/{name}" for name in _PAGES],
}
include_patterns = ["README.md", "docs/*.md", *(f"notebooks/{name}.ipynb" for name in COLLECTION)]

nb_execution_mode = "off"
nb_merge_streams = True
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nitpicky = True


def _add_contents(app, name, source):
    """The README is the front page, and needs no table of contents of its own in a repository."""
    for caption, pages in _PARTS.items() if name == root_doc else ():
        source[0] += "\n".join(
            ["\n```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```\n"]
        )


def _add_index(app, error):
    if not error:
        (app.outdir / "index.html").write_bytes((app.outdir / "README.html").read_bytes())


def setup(app):
    app.connect("source-read", _add_contents)
    app.connect("build-finished", _add_index)
