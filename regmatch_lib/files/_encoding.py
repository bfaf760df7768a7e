"""Tell UTF-8, UTF-16, Shift-JIS and Windows-1252 apart, and refuse to guess anything else.

General detectors need more text than a table with one accented name has, and always name a winner.
"""

import codecs
import re

from regmatch_lib.model._errors import InputError

BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
SAMPLE = 100_000
NON_ASCII_RUN = re.compile(r"[^\x00-\x7f]+")
WESTERN_LETTERS = "A-Za-zÀ-ÖØ-öø-ÿŠšŒœŽžŸ"
NOT_WESTERN = re.compile(
    rf"[ƒˆ˜‹›†‡‰¤¦¨¬¯¸¶]|[^\x00-\x7f\xa0]{{4}}|[{WESTERN_LETTERS}][£¥¢¹³±¼½¾¿¡©§][{WESTERN_LETTERS}]"
    r"|[ÂÃ][^\x00-\x7fÀ-ÿ]|â€"  # UTF-8 with a damaged byte elsewhere
)


def decode(content: bytes, place: str, encoding: str | None) -> str:
    """The text of a file. A byte-order mark is believed first, then `encoding`."""
    marked = next((name for mark, name in BYTE_ORDER_MARKS if content.startswith(mark)), None)
    chosen = marked or encoding or _unmarked_utf16(content)
    try:
        return content.decode(chosen or "utf-8")
    except LookupError:
        raise InputError(f"encoding is {encoding!r}, which is unknown. Try 'utf-8' or 'cp932'.") from None
    except UnicodeDecodeError as error:
        text = None if chosen else _legacy_text(content)
        if text is not None:
            return text
        row = len((content[: error.start] + b".").splitlines())
        cause = (
            f"the text is not valid {chosen}"
            if chosen
            else "the text is not UTF-8 and its encoding is unclear"
        )
        raise InputError(
            f"{place}, row {row}: {cause}. Save the file as 'CSV UTF-8', or name its encoding, "
            "such as encoding='cp932' (Japanese) or encoding='cp1252' (Western European)."
        ) from None


def _unmarked_utf16(content: bytes) -> str | None:
    """Digits and separators put a zero in every other byte."""
    start = content[:SAMPLE]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) <= len(start) / 8:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _legacy_text(content: bytes) -> str | None:
    japanese, western = _attempt(content, "cp932"), _attempt(content, "cp1252")
    words = _japanese_words(japanese) if japanese else []
    if western is None or not _looks_western(western):
        return japanese if words else None
    if not words:
        return western
    # One character can be a dash or a quotation mark and the letter after it; two in a row hardly can.
    return japanese if any(len(word) > 1 for word in words) else None


def _attempt(content: bytes, encoding: str) -> str | None:
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        return None


def _japanese_words(text: str) -> list[str]:
    """The runs of Japanese, if most of their characters are everyday ones; otherwise none."""
    words, everyday = [], 0
    for run in NON_ASCII_RUN.finditer(text):
        neighbours = text[max(run.start() - 1, 0) : run.start()] + text[run.end() : run.end() + 1]
        if len(run[0]) > 1 or not re.search("[a-z]", neighbours):
            # Lead bytes up to 0x98 hold punctuation, kana and the first-level kanji.
            everyday += sum(0x81 <= character.encode("cp932")[0] <= 0x98 for character in run[0])
        words.append(run[0])
        if len(words) == SAMPLE:
            break
    return words if everyday > sum(map(len, words)) / 2 else []


def _looks_western(text: str) -> bool:
    """Accents come a few at a time, in words that also have plain letters."""
    if NOT_WESTERN.search(text):
        return False
    words = set(re.findall(f"[{WESTERN_LETTERS}]{{2,}}", text))
    return all(re.search("[A-Za-z]", word) for word in words)
