"""The names of the months. Other languages, from the Unicode CLDR by way of Babel, are put into English."""

import pickle
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

from jaxwf.model.errors import ScenarioError

MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_IN_FULL = "january february march april may june july august september october november december"
_SPREADSHEETS = {"de": {"mrz": 3, "maerz": 3}}  # what they write where the CLDR has another form
_FILLERS = re.compile(r"\b(de|del|da|d|г|р|r|g)\b")  # as in "1 de enero de 2021" and "январь 2021 г."


def folded(text: str) -> str:
    """In lower case, and without accents."""
    letters = unicodedata.normalize("NFKD", text.replace("ı", "i").replace("ł", "l")).casefold()
    return re.sub("[\u0300-\u036f]", "", letters)


def _with_prefixes(names: Iterable[tuple[str, int]]) -> dict[str, int]:
    """Any three or more first letters stand for a name too, unless they begin two."""
    names, meanings = list(names), defaultdict(set)
    for name, month in names:
        for size in range(3, len(name)):
            meanings[name[:size]].add(month)
    return {prefix: months.pop() for prefix, months in meanings.items() if len(months) == 1} | dict(names)


ENGLISH = _with_prefixes(zip(_IN_FULL.split(), range(1, 13), strict=True))


def wording(cell: Any) -> str:
    """What is left of a cell without its numbers and punctuation."""
    if not isinstance(cell, str):
        return ""
    return " ".join(_FILLERS.sub("", re.sub(r"[\d.,/'’_()-]", " ", folded(cell[:60]))).split())


@cache
def _languages() -> dict[str, dict[str, int]]:
    from babel import localedata

    languages = {}
    for code in localedata.locale_identifiers():
        # Babel's own loader would keep all thousand locales, and in a form that breaks its other users.
        forms = pickle.loads(Path(localedata.resolve_locale_filename(code)).read_bytes()).get("months", {}).values()
        widths = [
            names for form in forms if isinstance(form, dict) for width, names in form.items() if width != "narrow"
        ]
        named = (pair for names in widths if isinstance(names, dict) for pair in names.items())
        if own := [(wording(name), month) for month, name in named if not re.search(r"\d", name)]:
            languages[code] = own
    # A regional variant holds only the names that differ from its language's.
    return {
        code: _with_prefixes(languages.get(code.partition("_")[0], []) + own) | _SPREADSHEETS.get(code[:2], {})
        for code, own in languages.items()
    }


def months_among(words: set[str]) -> dict[str, int]:
    """The months that these words name, in the language that has the most of them."""
    found = [{word: names[word] for word in words if word in names} for names in _languages().values()]
    most = max(len(set(months.values())) for months in found)
    best = [months for months in found if len(set(months.values())) == most]
    for word in words:
        if len({months[word] for months in best if word in months}) > 1 and most > 1:
            raise ScenarioError(f"'{word}' is another month in another language; write the months as numbers")
    return max(best, key=len)


def in_english(cell: Any, months: dict[str, int]) -> Any:
    month = months.get(wording(cell))
    return " ".join([MONTHS[month - 1], *re.findall(r"\d+", cell)]) if month else cell
