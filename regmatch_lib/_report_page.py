"""An executed notebook as one web page, with no code and nothing to fetch.

nbconvert's own pages load scripts from the network, so only its Markdown converter is used.
"""

import base64
import html
import io
import re
from collections.abc import Iterator, Mapping
from typing import Any

from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath

WARNING_PREFIX = "Warning: "
WIDGET = "application/vnd.jupyter.widget-view+json"
HEAD = """<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 16px/1.5 system-ui, sans-serif; max-width: 85rem; margin: 2rem auto; padding: 0 1rem }
p { max-width: 50rem }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ddd }
table { border: 0; border-collapse: collapse; margin: 1rem 0; font-size: 0.9rem }
th, td { border: 0; padding: 0.2rem 0.55rem; text-align: left }
.output td { text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums }
.output thead th { text-align: right }
.output thead th:first-child { text-align: left }
.output thead th[colspan] { text-align: center; border-bottom: 1px solid #bbb }
tbody tr:nth-child(odd) { background: #f4f4f4 }
pre { white-space: pre-wrap }
img { max-width: 100%; height: auto }
.output { overflow-x: auto; margin: 1rem 0 }
.maths { vertical-align: middle }
.printed { white-space: pre-wrap }
.source { color: #555 }
.warning { background: #fff4d6; border-left: 4px solid #e69f00; padding: 0.5rem 1rem }
@media print { table { font-size: 0.6rem } img, tr { break-inside: avoid } h2 { break-after: avoid } }
</style>"""


def page(notebook: Any, data: str, parameters: Mapping[str, Any]) -> str:
    """The page, which says under its title which `data` and `parameters` it is for."""
    settings = "".join(f"; {name} = {value!r}" for name, value in parameters.items())
    notes = [f'<p class="source">{html.escape(f"Data: {data}{settings}")}</p>']
    notes += [f'<p class="warning">{html.escape(message)}</p>' for message in warnings_in(notebook)]
    body = "\n".join(part for cell in notebook.cells for part in _cell_parts(cell))
    title, end, rest = body.partition("</h1>")
    return (
        f'<!DOCTYPE html>\n<html lang="en">\n<head>\n{HEAD}\n<title>regmatch: {html.escape(data)}</title>\n'
        f"</head>\n<body>\n{title}{end}\n{''.join(notes)}{rest}\n</body>\n</html>\n"
    )


def warnings_in(notebook: Any) -> list[str]:
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", []))
    lines = (
        line for output in outputs if output.get("name") == "stderr" for line in output.text.splitlines()
    )
    found = (line.partition(WARNING_PREFIX)[2] for line in lines)
    return list(dict.fromkeys(filter(None, found)))


def _cell_parts(cell: Any) -> Iterator[str]:
    if cell.cell_type == "markdown":
        yield _markdown(cell.source, escape=False)
    for output in cell.get("outputs", []):
        if content := _output(output):
            yield f'<div class="output">{content}</div>'


def _output(output: Any) -> str:
    data = output.get("data", {})
    if output.get("name") == "stdout":
        lined_up = "  " in output.text  # columns need a fixed-width font; sentences do not
        text = html.escape(output.text.rstrip())
        return f"<pre>{text}</pre>" if lined_up else f'<p class="printed">{text}</p>'
    if "image/png" in data:
        width = output.metadata.get("image/png", {}).get("width")
        size = f' width="{int(width)}"' if width else ""
        return f'<img alt="Plot"{size} src="data:image/png;base64,{data["image/png"].strip()}">'
    if WIDGET in data:  # with no still picture, such as a progress bar
        return ""
    if "text/html" in data:
        return data["text/html"]
    if "text/markdown" in data:
        return _markdown(data["text/markdown"], escape=True)
    text = data.get("text/plain", "")
    return "" if not text or text.startswith(("<Axes", "<Figure")) else f"<pre>{html.escape(text)}</pre>"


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
        from matplotlib.font_manager import FontProperties
        from matplotlib.mathtext import math_to_image

        formula, picture = " ".join(body.split()), io.BytesIO()
        try:
            math_to_image(f"${formula}$", picture, prop=FontProperties(size=12), format="svg")
        except ValueError:  # matplotlib knows only part of TeX
            return f"<i>{html.escape(formula)}</i>"
        encoded = base64.b64encode(picture.getvalue()).decode()
        return f'<img class="maths" alt="{html.escape(formula)}" src="data:image/svg+xml;base64,{encoded}">'
