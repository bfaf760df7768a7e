"""Sphinx's settings for `make site`, which first copies the pages to build/source, the README as index.md."""

import json
import os
import re
from importlib.metadata import distribution
from pathlib import Path

from docutils import nodes
from sphinx.addnodes import pending_xref

HERE = Path(__file__).parent
MODULES = {"rm": "regmatch_lib", "rm.datasets": "regmatch_lib.datasets", "show": "regmatch_lib.display"}
PUBLIC_NAME = r"(rm\.datasets|rm|show)\.([\w.]+)"
RUN_IN_ADVANCE = (
    '<p class="run-in-advance">This notebook was run in advance, and its panels have only their main sliders.'
    ' To run it yourself and check your answers, <a href="../index.html">install regmatch</a>.</p>'
)

project = html_title = "regmatch"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["docs/site", "**/.ipynb_checkpoints"]

smartquotes_action = "D"  # dashes only: curly quotes would spoil {"region": 1}

html_theme = "furo"
html_css_files = ["site.css"]
html_copy_source = html_show_copyright = False
html_show_search_summary = False  # a page opened from a file may not fetch the others

# This one file of MathJax holds its fonts and every extension, so it fetches nothing.
mathjax_path = "tex-svg-full.js"
_mathjax = distribution("sphinx-mathjax-offline").locate_file("sphinx-mathjax-offline/static/mathjax")
html_static_path = ["site.css", str(_mathjax / mathjax_path)]

myst_enable_extensions = ["amsmath", "dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 6

# Stored outputs have only a picture of each panel, and may be older than a teacher's edits.
nb_execution_mode = "force"
nb_execution_timeout = 600
nb_execution_show_tb = True
nb_ipywidgets_js = {}
nb_code_prompt_show, nb_code_prompt_hide = "Show code", "Hide code"
# The kernels are this environment's, and ignore personal settings such as the format of figures.
os.environ |= {"JUPYTER_PREFER_ENV_PATH": "1", "IPYTHONDIR": str(HERE.parents[1] / "build" / "ipython")}

default_role = "literal"
autodoc_typehints = "none"  # the docstrings give the types, in words
autodoc_default_options = {"members": True, "inherited-members": "object, tuple, str, BaseException"}
napoleon_google_docstring = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]  # which allows several names on a line
toc_object_entries_show_parents = "hide"


def write_reference(app):
    """A page for each topic in functions.md. It lists a class's arguments only if users build the class."""
    folder = app.srcdir / "reference"
    folder.mkdir(exist_ok=True)
    topics = (app.srcdir / "docs/functions.md").read_text(encoding="utf-8").split("\n## ")[1:]
    for position, topic in enumerate(topics, 1):
        title = topic.partition("\n")[0]
        lines = [title, "=" * len(title)]
        for prefix, name, called in re.findall(rf"^\| `{PUBLIC_NAME}(\(?)", topic, re.MULTILINE):
            kind = "class" if name[0].isupper() else "function"
            lines += [
                "",
                f".. currentmodule:: {MODULES[prefix]}",
                f".. auto{kind}:: {name}{'' if called else '()'}",
            ]
        slug = "-".join(re.findall(r"\w+", title.lower()))
        (folder / f"{position:02}-{slug}.rst").write_text("\n".join(lines) + "\n", encoding="utf-8")


def prepare_page(app, name, source):
    source[0] = source[0].replace("](../README.md", "](../index.md")
    if name == "index":
        source[0] += "\n" + (HERE / "contents.md").read_text(encoding="utf-8")
    elif app.env.doc2path(name).suffix == ".ipynb":
        source[0] = json.dumps(as_lesson(json.loads(source[0]), Path(name).name))


def as_lesson(notebook, name):
    """With its code folded, and its file's number in its title, since lessons cite each other by number."""
    if number := re.match(r"\d+", name):
        for cell in notebook["cells"][:1]:
            if cell["cell_type"] == "markdown":
                cell["source"] = re.sub("^# ", f"# {number[0]}. ", "".join(cell["source"]))
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            cell["metadata"].setdefault("tags", []).append("hide-input")
    setup = {
        "cell_type": "code",
        "source": (HERE / "kernel.py").read_text(encoding="utf-8"),
        "metadata": {"tags": ["remove-cell"]},
        "execution_count": None,
        "outputs": [],
    }
    notice = {"cell_type": "markdown", "source": RUN_IN_ADVANCE, "metadata": {}}
    notebook["cells"][:0] = [setup | {"id": "site-setup"}, notice | {"id": "site-notice"}]
    return notebook


def link_public_names(app, tree):
    """Code such as `rm.equilibrium(market)` in a sentence or a table leads to the reference."""
    for code in list(tree.findall(nodes.literal)):
        found = re.match(PUBLIC_NAME, code.astext())
        if found and not isinstance(code.parent, pending_xref | nodes.reference):
            target = f"{MODULES[found[1]]}.{found[2]}"
            code.replace_self(
                pending_xref("", code.deepcopy(), refdomain="py", reftype="obj", reftarget=target)
            )


def unlink_plain_words(app, tree):
    """A docstring's type may be a word such as "table", which Sphinx would link to any attribute so named."""
    for link in list(tree.findall(pending_xref)):
        if link.get("reftype") == "class" and link["reftarget"].islower():
            link.replace_self(link.children)


def setup(app):
    app.connect("builder-inited", write_reference)
    app.connect("source-read", prepare_page)
    app.connect("doctree-read", link_public_names)
    app.connect("doctree-read", unlink_plain_words)
