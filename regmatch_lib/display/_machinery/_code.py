"""A panel's setting as Python, and as parameters for `regmatch report`."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from IPython import get_ipython

from regmatch_lib.model import Quotas

QUOTA_ADVICE = "Put it after: regmatch report YOUR_MARKET. Groups and types come from the market's own files."


def name_of(value: object, default: str) -> str:
    """What the notebook calls an object, so that copied code runs there as it is."""
    shell = get_ipython()
    names = [name for name, one in shell.user_ns.items() if one is value] if shell else []
    return default if default in names else next((name for name in names if name[0] != "_"), default)


def _for_python(name: str) -> str:
    return json.dumps(name, ensure_ascii=False)


def literal(value: Any, text: Callable[[str], str] = _for_python) -> str:
    """Python for a value. `text` quotes the names in it."""
    part = partial(literal, text=text)
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{part(name)}: {part(one)}" for name, one in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(part, value))}]"
    if isinstance(value, tuple):
        return f"({', '.join(map(part, value))}{',' * (len(value) == 1)})"
    if isinstance(value, float):
        return f"{value + 0.0:.12g}" if math.isfinite(value) else f'float("{value}")'
    return text(value) if isinstance(value, str) else repr(value)


def quotas_code(quotas: Quotas) -> str:
    """Lines that put the quotas in a variable named `setting`."""
    parts = {
        "floors": {name: floor for name, floor in quotas.floors.items() if floor or name in quotas.types},
        "caps": {name: cap for name, cap in quotas.caps.items() if cap < np.inf or name in quotas.types},
        "groups": quotas.groups,
        "types": quotas.types,
    }
    arguments = ", ".join(f"{name}={literal(part)}" for name, part in parts.items() if part)
    return f"import regmatch_lib as rm\n\nsetting = rm.Quotas({arguments})"


def parameters(**values: Any) -> str:
    """In double quotes, which sh, cmd and PowerShell all take. A value that is text must be a plain word."""
    words = {name: one if isinstance(one, str) else literal(one, _for_shells) for name, one in values.items()}
    return " ".join(
        f"-p {name} {word}" if re.fullmatch(r"[\w.]+", word) else f'-p {name} "{word}"'
        for name, word in words.items()
    )


def _for_shells(name: str) -> str:
    """In single quotes, with Python's escape for whatever some shell would act on inside double ones."""
    escaped = re.sub(r"""['"“”„$`%!^\\\x00-\x1f]""", lambda found: f"\\u{ord(found[0]):04x}", name)
    return f"'{escaped}'"


def quota_parameters(quotas: Quotas, given: Quotas, **more: Any) -> str:
    """The report adds these to the quotas in the market's files, so a quota that is gone must be named."""
    floors = {name: floor for name, floor in quotas.floors.items() if floor or name in given.floors}
    caps = {name: cap if cap < np.inf else None for name, cap in quotas.caps.items()}
    caps = {name: cap for name, cap in caps.items() if cap is not None or name in given.caps}
    # A quota on some types must keep a bound.
    floors = dict.fromkeys(quotas.types, 0.0) | floors
    return parameters(floors=floors, caps=caps, **more)
