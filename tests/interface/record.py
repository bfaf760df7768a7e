"""List the public interface. `python -m tests.interface.record` adds to the record and rewrites its page."""

import dataclasses
import inspect
import json
import re
from pathlib import Path

import papermill

import regmatch_lib as rm
from regmatch_lib import cli, display
from tests.notebooks.refresh import NOTEBOOKS

RECORD = Path(__file__).parent / "released.json"
PAGE = NOTEBOOKS.parent / "docs/functions.md"
# Other classes are results, which only the library builds.
BUILT_BY_USERS = {
    "Market",
    "Quotas",
    "Logit",
    "NestedLogit",
    "Draws",
    "ResidencyData",
    "PublishedCounts",
    "Panel",
}
SECTIONS = {
    "Markets, quotas, shocks and errors": ("rm", rm.model),
    "Equilibrium and optimal taxes": ("rm", rm.aggregate),
    "Policies": ("rm", rm.policy),
    "The comparison of AC, NC, OS and FDA": ("rm", rm.comparison),
    "Finite markets": ("rm", rm.individual),
    "Estimation": ("rm", rm.estimation),
    "The residency match": ("rm", rm.residency),
    "Rank lists and published counts": ("rm", rm.published),
    "Briefs": ("rm", rm.briefs),
    "Imperfect transfers": ("rm", rm.frictions),
    "Money burning": ("rm", rm.burning),
    "Congestion": ("rm", rm.transport),
    "Files": ("rm", rm.files),
    "Examples and synthetic data": ("rm.datasets", rm.datasets),
    "Plots and panels": ("show", display),
}
INTRODUCTION = """# The public functions

Everything listed here keeps working in later releases. Names that start with an underscore may change, and so
may the constructors of results. `help(rm.optimal_taxes)`, or Shift-Tab in JupyterLab, says more.
Arguments in square brackets are optional; those after `*` are given by name.

```python
import regmatch_lib as rm
from regmatch_lib import display as show
```

Signatures use these names for what you may pass. Labelled inputs are aligned by label, others by position.

| Name | Pass |
|---|---|
| `PairTable` | numbers by applicant type (rows) and program (columns): a DataFrame, array or nested lists |
| `Numbers` | a number for each type, program or region: a Series, a dict, an array or a list |
| `Groups` | a name for each program, such as its region, in the same forms |
| `Names` | one name, or a list of them |
| `Seed` | a whole number, a NumPy `Generator`, or `None` for other draws each time |
| `RankLists` | `{name: [first choice, second choice, ...]}`, or a DataFrame of scores |
| `Assignment` | `{applicant: program or None}` |
| `ByYear[...]` | the input for one market, or `{year: input}` for a panel |
| `Covariate` | a `PairTable`, one number, or a Series by type or by program |
| `Years` | one year, or a list of them |
| `Places` | a table of latitudes and longitudes, or prefectures' names |
| `TidyTable` | a DataFrame with one row for each observation, or a dict of its columns |
| `Headings` | `{our name for a column: yours}` |
"""


def own_names(package):
    """What a package exports, less the names that it only forwards."""
    return [name for name in package.__all__ if name in vars(package)]


def interface():
    """{name: its arguments, attributes, options or parameters}, in the form that `breaks` compares."""
    found = {}
    for prefix, package in SECTIONS.values():
        for name in own_names(package):
            value, full = getattr(package, name), f"{prefix}.{name}"
            if _is_called(name, value):
                found[f"{full}()"] = _arguments(value)
            if inspect.isclass(value):
                found[full] = _attributes(value)
                for member in found[full]:
                    method = getattr(value, member, None)
                    if inspect.isfunction(method) or inspect.ismethod(method):
                        found[f"{full}.{member}()"] = _arguments(method)
    commands = next(action for action in cli._parser()._actions if action.dest == "command")
    for name, command in commands.choices.items():
        found[f"regmatch {name}"] = sorted(command._option_string_actions)
    return found | {path.name: list(papermill.inspect_notebook(path)) for path in NOTEBOOKS.glob("*.ipynb")}


def breaks(released, current):
    """Each way in which a program written against `released` would fail on `current`."""
    faults = []
    for name, before in released.items():
        if name not in current:
            faults.append(f"{name} is gone")
        elif name.endswith("()"):
            faults += [f"{name} {fault}" for fault in _changed_arguments(before, current[name])]
        else:
            faults += [f"{name} lost {part}" for part in before if part not in current[name]]
    return faults


def page():
    text = INTRODUCTION
    for title, (prefix, package) in SECTIONS.items():
        text += f"\n## {title}\n\n| Name | Purpose |\n|---|---|\n"
        for name in sorted(own_names(package), key=lambda name: not _is_called(name, getattr(package, name))):
            value = getattr(package, name)
            call = _call(value) if _is_called(name, value) else ""
            summary = " ".join(inspect.getdoc(value).partition("\n\n")[0].split()).replace("|", r"\|")
            text += f"| `{prefix}.{name}{call}` | {summary} |\n"
    return text


def _is_called(name, value):
    return not inspect.isclass(value) or name in BUILT_BY_USERS


def _call(function):
    shown = [f"[{one.partition('=')[0]}]" if "=" in one else one for one in _arguments(function)]
    return f"({', '.join(shown).replace('], [', ', ')})"


def _arguments(function):
    """As in a signature without annotations: ["market", "taxes=None", "*", "seed=0"]."""
    shown = []
    for one in inspect.signature(function).parameters.values():
        if one.kind == one.KEYWORD_ONLY and "*" not in shown:
            shown.append("*")
        if one.name != "self":
            shown.append(str(one.replace(annotation=one.empty)))
    return shown


def _attributes(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("regmatch_lib")]
    names = {name for base in ours for name in [*vars(base), *inspect.get_annotations(base)]}
    if not dataclasses.is_dataclass(kind) and "__init__" in vars(kind):
        names |= set(re.findall(r"self\.(\w+)(?:: [^=\n]+)? = ", inspect.getsource(kind.__init__)))
    return sorted(name for name in names if not name.startswith("_"))


def _changed_arguments(before, now):
    def positional(arguments):
        return [one.partition("=")[0] for one in arguments[: [*arguments, "*"].index("*")] if one[0] != "*"]

    if positional(now)[: len(positional(before))] != positional(before):
        yield "reordered its arguments"
    names = [one.partition("=")[0] for one in now]
    # A required argument may gain a default.
    yield from (f"lost or changed {one}" for one in before if one not in [*now, *names, "*"])
    yield from (f"now needs {one}" for one in now if one not in before and one.isidentifier())


if __name__ == "__main__":
    current = interface()
    if RECORD.exists() and (faults := breaks(json.loads(RECORD.read_text(encoding="utf-8")), current)):
        raise SystemExit("\n".join(["These changes would break users' programs:", *faults]))
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(current[name])}" for name in sorted(current))
    RECORD.write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")
    PAGE.write_text(page(), encoding="utf-8")
