"""An executed notebook as one web page: the brief, the contents, the evidence and the method.

It has no code and nothing to fetch. nbconvert's own pages load scripts from the network, so only its
Markdown converter is used.
"""

from __future__ import annotations

import base64
import hashlib
import html
import io
import re
from collections.abc import Iterator, Mapping
from importlib.resources import files
from typing import Any

from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath

from regmatch_lib.briefs import warning_html
from regmatch_lib.cli._warnings import warnings_in

WIDGET = "application/vnd.jupyter.widget-view+json"
_BRIEF, _WARNINGS = '<div class="regmatch-brief">', '<div class="warnings">'
_OUTPUT, _FINDING = '<div class="output">', re.compile('<p class="finding">(.*?)</p>')
# What a notebook folds away from a student, a report shows.
_FOLD, _FOLDED_PROSE = 'class="regmatch-fold"', re.compile("<details><summary>.*?</summary>|</details>")
# Names for the settings whose own would mean little to a reader.
_SETTINGS = {
    "capped": "restricted regions",
    "covariates": "further traits",
    "draws": "draws of the estimates",
    "drop_out": "share who never start",
    "later_in_region": "share of later choices in the first choice's region",
    "money_per_util": "money per unit of utility",
    "probability": "chance that a safe floor holds",
    "quotas_path": "file of quotas",
    "replications": "simulated years",
    "rural": "rural regions",
    "safety_draws": "simulated years for safe subsidies",
    "second_round": "share of the unmatched who take a vacant seat",
    "urban": "urban regions",
    "urban_rise": "rise in urban seats",
}


def page(notebook: Any, data: str, parameters: Mapping[str, Any]) -> str:
    """The page, which names its `data` at the top and any `parameters` at the end of the method.

    A finding that the brief has already stated is not repeated above its table.
    """
    parts = [part for cell in notebook.cells for part in _cell_parts(cell)]
    brief = next((part for part in parts if _BRIEF in part), f"{_WARNINGS}</div>")
    opening, *sections = "\n".join(part for part in parts if part != brief).split("<h2>")
    title, end, opening = opening.partition("</h1>")
    # What the run warned of belongs in the brief, unless the results have already told it.
    said = html.unescape(re.sub("<[^>]*>", "", "".join(part for part in parts if "<script" not in part)))
    untold = dict.fromkeys(one for one in warnings_in(notebook).values() if one not in said)
    brief = brief.replace(_WARNINGS, _WARNINGS + "".join(map(warning_html, untold)), 1)
    # The last section is the method. Any other with no result does not apply to these data.
    sections = [one for one in sections[:-1] if _OUTPUT in one] + sections[-1:]
    sections = [_FINDING.sub(lambda found: "" if found[1] in brief else found[0], one) for one in sections]
    settings = "; ".join(
        f"{_SETTINGS.get(name, name.replace('_', ' '))}: {_spoken(value)}"
        for name, value in parameters.items()
    )
    links = "".join(
        f'<li><a href="#part-{at}">{section.partition("</h2>")[0]}</a></li>'
        for at, section in enumerate(sections, 1)
    )
    body = [
        f'<header>{title}{end}<p class="source">Source: {html.escape(data)}</p></header>',
        f"<main>{brief}{opening}",
        f"<nav><h2>Contents</h2><ol>{links}</ol></nav>" * bool(links),
        *(f'<section id="part-{at}"><h2>{section}</section>' for at, section in enumerate(sections, 1)),
        f"<p>Chosen for this report: {html.escape(settings)}.</p>" * bool(settings),
    ]
    return _document(f"regmatch: {data}", "\n".join(body) + "</main>")


def _document(title: str, body: str) -> str:
    """Only our script and the panels' may run. Users' names are escaped, so they cannot pass for a panel."""
    style, script = (files(__package__).joinpath(f"report.{end}").read_text("utf-8") for end in ("css", "js"))
    script = f"(() => {{\n{script}}})();"
    own = f"sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}"
    hashes = dict.fromkeys([own, *re.findall(r'<script data-hash="(sha256-[\w+/=]+)">', body)])
    allowed = (
        "default-src 'none'; base-uri 'none'; form-action 'none'; img-src data:; style-src 'unsafe-inline'"
    )
    scripts = " ".join(f"'{one}'" for one in hashes)
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{allowed}; script-src {scripts}">\n'
        f"<title>{html.escape(title)}</title>\n<style>{style}</style>\n</head>\n"
        f"<body>\n{body}\n<script>{script}</script>\n</body>\n</html>\n"
    )


def _spoken(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} {_spoken(one)}" for name, one in value.items()) or "none"
    if isinstance(value, list):
        return ", ".join(map(str, value)) or "none"
    return "none" if value is None else str(value)


def _cell_parts(cell: Any) -> Iterator[str]:
    if cell.cell_type == "markdown":
        yield _markdown(_FOLDED_PROSE.sub("", cell.source), escape=False)
    for output in cell.get("outputs", []):
        if content := _output(output):
            yield f"{_OUTPUT}{content}</div>"


def _output(output: Any) -> str:
    data = output.get("data", {})
    if output.get("name") == "stdout":
        lined_up = "  " in output.text  # columns need a fixed-width font; sentences do not
        text = html.escape(output.text.rstrip())
        return f"<pre>{text}</pre>" if lined_up else f'<p class="printed">{text}</p>'
    if "image/png" in data:
        return picture_html(data, output.metadata)
    if WIDGET in data:  # with no still picture, such as a progress bar
        return ""
    if "text/html" in data:
        return "" if _FOLD in data["text/html"] else data["text/html"]
    if "text/markdown" in data:
        return _markdown(data["text/markdown"], escape=True)
    text = data.get("text/plain", "")
    return "" if not text or text.startswith(("<Axes", "<Figure")) else f"<pre>{html.escape(text)}</pre>"


def picture_html(data: Mapping[str, Any], metadata: Mapping[str, Any]) -> str:
    width = metadata.get("image/png", {}).get("width")
    size = f' width="{int(width)}"' if width else ""
    words = html.escape(data.get("text/plain", ""))
    return f'<img alt="{words}"{size} src="data:image/png;base64,{data["image/png"].strip()}">'


def _markdown(source: str, *, escape: bool) -> str:
    return str(MarkdownWithMath(renderer=OfflineRenderer(escape=escape)).render(source))


class OfflineRenderer(IPythonRenderer):
    """Draws formulas as pictures, and drops links to files that will not be beside the page."""

    def heading(self, text: str, level: int, **attributes: Any) -> str:
        return f"<h{level}>{text}</h{level}>\n"

    def link(self, text: str, url: str, title: str | None = None) -> str:
        return super().link(text, url, title) if re.match("https?://", url) else text

    def block_math(self, body: str) -> str:
        return f"<p>{self.inline_math(body)}</p>"

    def inline_math(self, body: str) -> str:
        from matplotlib import style
        from matplotlib.font_manager import FontProperties
        from matplotlib.mathtext import math_to_image

        formula, picture = " ".join(body.split()), io.BytesIO()
        try:
            with style.context("default"):
                math_to_image(f"${formula}$", picture, prop=FontProperties(size=12), format="svg")
        except ValueError:  # matplotlib knows only part of TeX
            return f"<i>{html.escape(formula)}</i>"
        encoded = base64.b64encode(picture.getvalue()).decode()
        return f'<img class="maths" alt="{html.escape(formula)}" src="data:image/svg+xml;base64,{encoded}">'
