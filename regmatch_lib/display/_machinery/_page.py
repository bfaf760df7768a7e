"""A panel with no kernel: a web page of frames solved in advance, or a still in a reopened notebook."""

from __future__ import annotations

import base64
import hashlib
import html
import json
from collections.abc import Iterable, Mapping
from functools import cache
from importlib.resources import files
from typing import Any

from regmatch_lib.display._png import data_address

REVIVE = "This is a still picture. To bring its sliders to life, choose Run ▸ Run All Cells."

# JupyterLab draws an error in place of a widget whose kernel has gone, whatever else the output holds. So
# the next output, which is ours, hides that one and shows the picture, or hides itself if the panel lives.
# Where styles are stripped, as on GitHub, the widget is not tried either, and its own picture shows.
_OUTPUT = ".jp-OutputArea-child"
_DEAD = f"{_OUTPUT}:not(:has(.regmatch-view, .jp-RenderedImage))"
_STILL_STYLE = f"""{_OUTPUT}:has(.regmatch-view) + {_OUTPUT}:has(.regmatch-still),
{_DEAD}:has(+ * .regmatch-still) {{ display: none }}
{_DEAD} + * .regmatch-still > div {{ display: block !important }}
.regmatch-still img {{ max-width: 100%; height: auto }}
[data-jp-theme-light="false"] .regmatch-still img {{ filter: invert(0.933) hue-rotate(180deg) }}"""

_PAGE_STYLE = """:root { color-scheme: light dark }
body { max-width: 1200px; margin: 12px auto; padding: 0 16px; font-family: system-ui, sans-serif }
h1 { margin: 0 0 8px; font-size: 22px }
@media (prefers-color-scheme: dark) { body { background: #111; color: #eee } }"""


@cache
def source(*names: str) -> str:
    return "\n".join(files(__package__).joinpath(name).read_text(encoding="utf-8") for name in names)


def still_html(message: str, png: bytes, width: int) -> str:
    """What follows a live panel in a notebook. `message` is already escaped."""
    picture = f'<p>{message}</p><img alt="The panel" width="{width}" src="{data_address(png)}">'
    return (
        f'<div class="regmatch-still"><style>{_STILL_STYLE}</style>'
        f'<div style="display: none">{picture}</div><p><i>{REVIVE}</i></p></div>'
    )


def fragment_html(data: Mapping[str, Any], frames: Iterable[Any], message: str, png: bytes) -> str:
    """The panel as one element, which shows a still picture wherever its script may not run."""
    parts = _Parts()
    shared = [parts.shared(frame) for frame in frames]
    packed = as_json({**data, "frames": shared})[:-1] + f',"parts":[{",".join(parts.places)}]}}'
    # Nothing in the data can then end its element.
    packed = packed.replace("<", "\\u003c")
    return (
        f'<div class="regmatch-panel"><style>{source("panel.css")}</style>\n'
        f'<div class="regmatch-fallback"><p>{html.escape(message)}</p>'
        f'<img alt="The panel" src="{data_address(png)}"></div>\n'
        f'<script type="application/json">{packed}</script>\n'
        f'<script data-hash="{_script_hash()}">{_script()}</script></div>'
    )


def page_html(title: str, fragment: str) -> str:
    allowed = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src '{_script_hash()}'"
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{allowed}">\n'
        f"<title>{html.escape(title)}</title>\n<style>{_PAGE_STYLE}</style>\n</head>\n"
        f'<body class="regmatch-page">\n<h1>{html.escape(title)}</h1>\n{fragment}\n</body>\n</html>\n'
    )


def as_json(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False, allow_nan=False)


def _script() -> str:
    return f"(() => {{\n{source('scene.js', 'page.js')}}})();"


def _script_hash() -> str:
    return f"sha256-{base64.b64encode(hashlib.sha256(_script().encode()).digest()).decode()}"


class _Parts:
    """Neighbouring frames are mostly alike, so each part is stored once. `whole` in page.js undoes this."""

    _SMALL = 24  # letters, under which a reference saves too little

    def __init__(self) -> None:
        self.places: dict[str, int] = {}
        self._seen: dict[str, Any] = {}

    def shared(self, value: Any) -> Any:
        if not isinstance(value, dict | list | tuple | str):
            return value
        if (text := as_json(value)) not in self._seen:
            if isinstance(value, dict):
                value = {name: self.shared(part) for name, part in value.items()}
            elif not isinstance(value, str):
                value = [None, *map(self.shared, value)]
            own = as_json(value)
            self._seen[text] = (
                value if len(own) < self._SMALL else [self.places.setdefault(own, len(self.places))]
            )
        return self._seen[text]
