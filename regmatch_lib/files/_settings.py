"""The names of a market's tables and columns, and its optional table of settings."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace

from regmatch_lib._core.inputs import listed
from regmatch_lib._core.provenance import Note, Provenance
from regmatch_lib.files._source import PathLike, Source, open_tables
from regmatch_lib.files._table import Table
from regmatch_lib.files._text import (
    from_json,
    heading_key,
)

FORMAT_VERSION = 1
SETTINGS = "market_settings"
TAXES = "taxes_in_force"
MARKET_TABLES = ("applicants", "programs", "surplus", "matches", "quotas", SETTINGS, TAXES)
MEMBER_SEPARATOR = "|"
ALIASES = {
    "type": ("types", "applicant type"),
    "program": ("programs", "programme"),
    "region": ("regions",),
    "seats": ("capacity",),
    "floor": ("floors", "min", "minimum", "lower", "lower bound"),
    "cap": ("caps", "max", "maximum", "upper", "upper bound", "ceiling"),
    "group_regions": ("regions", "members"),
    "only_types": ("types", "type", "applicant types"),
    "tax": ("taxes",),
}
WORD_SETTINGS = {
    "labels": ("text", "json"),
    "missing": ("error", "forbidden"),
    "shocks": ("logit", "nested_logit"),
    "synthetic": ("yes", "no"),
}
NUMBER_SETTINGS = ("scale", "applicant_scale", "program_scale", "dissimilarity", "pseudo_count")
_GRADE = ("warning", "in_reports")  # beside a note: "no" if it is none, and any other words for a reader


@dataclass(frozen=True)
class Settings:
    written: bool = False  # by write_market, whose labels are meant exactly
    words: dict[str, str] = field(default_factory=dict)
    numbers: dict[str, float] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)

    @property
    def provenance(self) -> Provenance:
        return Provenance(self.words.get("synthetic") == "yes", tuple(self.notes))

    def restore(self, texts: Iterable[str]) -> list[Hashable]:
        """Labels as they were when written: numbers and tuples are stored as JSON."""
        return [from_json(text) if self.words.get("labels") == "json" else text for text in texts]


def open_market(
    path: PathLike, encoding: str | None, decimal: str | None, guess: bool
) -> tuple[Source, Settings]:
    """A market's tables and its settings."""
    source = open_tables(path, encoding=encoding, decimal=decimal, guess=guess)
    settings = _read_settings(source)
    return replace(source, written=settings.written), settings


def _read_settings(source: Source) -> Settings:
    """Refuses a newer format and any unknown setting, either of which could change the meaning."""
    if SETTINGS not in source:
        return Settings()
    table = source.table(SETTINGS, labels=["setting"], numbers=["value"], allow_empty=True, counts=False)
    names = [heading_key(name) for name in table.labels("setting")]
    entries = [table.entry(position, name, "value") for position, name in enumerate(names)]
    settings = Settings(written="format_version" in names)
    if settings.written:
        _check_version(entries[names.index("format_version")])
    graded = settings.written and set(_GRADE) <= set(table.columns)
    grades, words = (table.labels(column, empty="") if graded else [""] * len(names) for column in _GRADE)
    for position, (name, entry) in enumerate(zip(names, entries)):
        if name == "note":
            settings.notes.append(
                Note(entry.labels(name)[0], serious=grades[position] != "no", words=words[position])
            )
        elif name in names[:position]:
            raise entry.error(0, f"the setting {name!r} is a duplicate. Keep one of them.")
        elif name in WORD_SETTINGS:
            settings.words[name] = _word(entry, name)
        elif name in NUMBER_SETTINGS:
            settings.numbers[name] = float(entry.numbers(name, least=0)[0])
        elif name != "format_version":
            known = ["format_version", *WORD_SETTINGS, *NUMBER_SETTINGS, "note"]
            raise entry.error(0, f"there is no setting {name!r}. The settings are {listed(known, most=20)}.")
    return settings


def with_notes(settings: list[list], notes: Sequence[Note]) -> list[list]:
    """The rows of settings and then of notes, graded unless every one is a warning, word for word."""
    if all(note.serious and note.words == note for note in notes):
        return [*settings, *(["note", str(note)] for note in notes)]
    rows = [[*settings[0], *_GRADE], *([*row, None, None] for row in settings[1:])]
    for note in notes:
        rows.append(
            ["note", str(note), "yes" if note.serious else "no", None if note.words == note else note.words]
        )
    return rows


def _check_version(entry: Table) -> None:
    version = entry.numbers("format_version", least=1)[0]
    if version > FORMAT_VERSION:
        raise entry.error(
            0,
            f"this market has format version {version:g}, but this regmatch reads up to version "
            f"{FORMAT_VERSION}. Upgrade regmatch to open it.",
        )


def _word(entry: Table, name: str) -> str:
    word = heading_key(entry.labels(name)[0])
    if word not in WORD_SETTINGS[name]:
        raise entry.error(0, f"{name} is {word!r}, but must be {' or '.join(WORD_SETTINGS[name])}.")
    return word
