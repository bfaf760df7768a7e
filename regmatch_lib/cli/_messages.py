"""The library's messages, in the terms of a command.

A message names an argument bare, as in "Set list_length", or with a value, as in "japan=False". Each that the
command takes becomes its option, and a remedy that still needs Python is left out.
"""

from __future__ import annotations

import inspect
import re
from collections.abc import Collection
from functools import cache

import regmatch_lib as rm

# What the tables or the saved files hold in place of these.
_INSTEAD = {
    "applicant_regions": "the region column of applicants",
    "total_applicants": "a totals table",
    ".type_taxes": "result_type_taxes, among the saved tables",
}
# Arguments that are also the names of tables or columns.
_IN_FILES = {"true_seats", "applicant_lists", "program_lists"}
# The user's own names stand in quotes or in paths, and stay as they are.
_THEIRS = r"""(?<!\w)'(?! )[^']*'(?!\w)|"[^"]*"|\S*[/\\]\S*"""
_ARGUMENT = re.compile(
    rf"\b(?P<name>[a-z_]+)=(?P<value>'[^']*'|\{{[^}}]*\}}|\w+)|{_THEIRS}"
    r"|(?<![\w.-])(?P<bare>\.?[a-z]+(?:_[a-z]+)+)\b(?!\.\w)"
)
_CODE = re.compile(r"\w=|\w\((?!s\))|(?<!\S)\.(?!(?:csv|tsv|txt|xls\w?|ods|dta|parquet|html?)\b)[a-z]")
_CLAUSE = re.compile(r"(?<=\.)(?= [A-Z])|(?=, or )")


def in_command_terms(message: str, command: str, takes: Collection[str]) -> str:
    """`takes` has the Python names of what the command can set, for the data at hand."""

    def option(found: re.Match[str]) -> str:
        name = found["name"] or found["bare"]
        if name not in takes:
            return _INSTEAD.get(found[0], found[0])
        return _parameter(name, found["value"]) if command == "report" else flag(name, found["value"])

    fault, *remedies = _CLAUSE.split(_ARGUMENT.sub(option, " ".join(message.splitlines())))
    for remedy in remedies:
        if not _needs_python(remedy):
            fault += remedy
        elif remedy.endswith(".") and not fault.endswith("."):
            fault += "."
    return fault.replace("., or ", ". Or ")


def flag(name: str, value: str | None = None) -> str:
    """An option of `solve`, for a value as Python writes it."""
    option = f"--{'no-' * (value == 'False')}{name.replace('_', '-')}"
    if value is None or value in ("True", "False"):
        return option
    pair = re.sub(r"^\{'(.*?)': '(.*)'\}$", r"\1=\2", value)
    return f"{option} {_typed(pair)}"


def _parameter(name: str, value: str | None) -> str:
    return f"-p {name}" if value is None else f"-p {name} {_typed(value)}"


def _typed(value: str) -> str:
    """Double quotes are the only ones that sh, cmd and PowerShell share."""
    text = value.strip("'")
    return text if re.fullmatch(r"[\w.]*\w", text) else f'"{text}"'


def _needs_python(remedy: str) -> bool:
    ours = re.sub(rf"-p \w+|{_THEIRS}", "", remedy)
    names = set(re.findall(r"\b[a-z]+(?:_[a-z]+)+\b", ours)) - _IN_FILES
    return bool(_CODE.search(ours) or (names and names & _python_names()))


@cache
def _python_names() -> set[str]:
    functions = filter(inspect.isfunction, (getattr(rm, name) for name in rm.__all__))
    return {*rm.__all__, *(name for one in functions for name in inspect.signature(one).parameters)}
