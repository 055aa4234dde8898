"""Lines that an export repeats: all of a line where two exports overlap, or all but one column after a join.

Two true lines may agree by chance. Shuffling the amounts among like lines shows how often, and the lines that agree in
all but their amounts show how many had that chance. Only a clear excess over what those two give is evidence.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxwf.model.errors import ScenarioError
from jaxwf.reading.account import TRIFLE, Account
from jaxwf.reading.cells import SAMPLE, key, listing
from jaxwf.reading.headings import ITEM, MEASURE
from jaxwf.reading.lines import Label, Lines, alike
from jaxwf.reading.totals import MOSTLY

_LINE = re.compile(r"\b(line|pos|position|zeile|ligne)\b")
OVER_CHANCE = 4  # times the repeats by chance: a season makes one day's amounts more alike than any two
FEWEST_REPEATS = 6
FEW_VALUES = 30  # a column with more may tell one order from another
LINES_IN_AN_ORDER = 30  # at most, on average
HARMLESS = 0.002  # of the lines: dropping so few true ones with the repeats changes no forecast


class Repeats(NamedTuple):
    marked: np.ndarray  # all but the first of each set
    by_chance: float  # about so many of those are true lines
    first: np.ndarray  # each line's first of its set
    differing: Label | None  # the column in which they differ, after a join


def _is_item(label: Label) -> bool:
    return bool(ITEM.search(key(label.name)))


def _follows_the_amount(label: Label) -> bool:
    """As a line's value does. Lines that agree in it would agree in their amounts, with no help from chance."""
    is_decimal = all(own.replace(",", ".").replace(".", "", 1).isdigit() for own in label.texts[:SAMPLE] if own)
    has_fractions = any(not own.isdigit() for own in label.texts[:SAMPLE] if own)
    return is_decimal and (has_fractions or bool(MEASURE.search(key(label.name))))


def _names_orders(label: Label, dates: Label) -> bool:
    """Whether nearly each of its values is of one date, as the number of an order is."""
    if len(label.texts) <= max(FEW_VALUES, len(label.codes) / LINES_IN_AN_ORDER):
        return False
    return alike([label, dates]).max() < 2 * len(label.texts)


def _shuffled(amounts: np.ndarray, kinds: Sequence[Label]) -> np.ndarray:
    """Among the lines that agree in these labels, as an item may have amounts of its own. The seed is fixed."""
    kind = alike(kinds) if kinds else 0 * amounts
    at_random = np.argsort(kind + np.random.default_rng(0).random(len(kind)))
    shuffled = np.empty_like(amounts)
    shuffled[np.argsort(kind, kind="stable")] = amounts[at_random]
    return shuffled


def _repeats(amounts: np.ndarray, labels: Sequence[Label], dates: Label, differing: Label | None) -> Repeats:
    lines = alike([dates, *labels])
    shuffled = _shuffled(amounts, [own for own in labels if len(own.texts) <= FEW_VALUES or _is_item(own)])
    sets, shuffled_sets = (pd.factorize(lines * (amounts.max() + 1) + own)[0] for own in (amounts, shuffled))
    first = np.unique(sets, return_index=True)[1][sets]
    # Of the lines that agree with an earlier one but for their amounts: how many differ in that, and would by chance.
    differ, would_differ = (own.max() - lines.max() for own in (sets, shuffled_sets))
    would_agree = len(lines) - shuffled_sets.max() - 1
    return Repeats(
        marked=first != np.arange(len(sets)),
        by_chance=would_agree * min((differ + 1) / (would_differ + 1), 1),
        first=first,
        differing=differing,
    )


def _is_evidence(repeats: Repeats, lines: Lines) -> bool:
    marked = repeats.marked & (np.nan_to_num(lines.amounts) != 0)
    is_trifle = np.nansum(abs(lines.amounts[marked])) <= TRIFLE * np.nansum(abs(lines.amounts))
    return not is_trifle and marked.sum() >= OVER_CHANCE * repeats.by_chance + FEWEST_REPEATS


def _found(lines: Lines, items: Sequence[int]) -> tuple[Repeats, bool]:
    """The whole repeats or, if there is evidence of more, those of a join. Also says whether orders are numbered."""
    dates = Label.of("", lines.when)
    amounts = pd.factorize(lines.amounts, use_na_sentinel=False)[0]
    labels = {
        place: own for place, own in enumerate(lines.labels) if len(own.texts) > 1 and not _follows_the_amount(own)
    }
    orders = {place for place, own in labels.items() if _names_orders(own, dates)}
    best = _repeats(amounts, list(labels.values()), dates, None)
    for place, label in labels.items():
        others = [own for other, own in labels.items() if other != place]
        tells_lines = place in items or _is_item(label) or _LINE.search(key(label.name))
        if tells_lines or not orders - {place} or (label.by_line == "").mean() > 1 / 2:
            continue
        # If all the lines of an order have one amount and no item, they may as well be different things.
        by_order = alike([dates, *(labels[other] for other in orders - {place})])
        amounts_vary = len(np.unique(by_order * (amounts.max() + 1) + amounts)) > by_order.max() + 1
        if amounts_vary or any(map(_is_item, others)):
            joined = _repeats(amounts, others, dates, label)
            if joined.marked.sum() > best.marked.sum() + OVER_CHANCE * joined.by_chance + FEWEST_REPEATS:
                best = joined
    return best, bool(orders)


def _comes_back(repeats: Repeats, lines: Lines) -> bool:
    """Whether most repeats stand after other dates than their own, as a second export's do."""
    runs = np.cumsum(np.append(0, lines.when[1:] != lines.when[:-1]))
    return (runs != runs[repeats.first])[repeats.marked].mean() > 1 / 2


def _are_copies(repeats: Repeats, lines: Lines) -> bool:
    """An export repeats each line equally often, or later on, or beside another column. True sales do not."""
    copies = np.bincount(repeats.first[repeats.marked])
    is_even = np.bincount(copies[copies > 0]).max() >= MOSTLY * np.count_nonzero(copies)
    return bool(is_even or repeats.differing or _comes_back(repeats, lines))


def repeated(lines: Lines, items: Sequence[int], choice: str | None, account: Account) -> np.ndarray:
    """Marks the lines to leave out, which are none unless that is the `choice`. `items` are places of labels."""
    nothing = np.zeros(len(lines), bool)
    if choice == "keep":
        return nothing
    repeats, has_orders = _found(lines, items)
    if choice == "drop":
        return repeats.marked
    if not (_is_evidence(repeats, lines) and _are_copies(repeats, lines)):
        if has_orders and repeats.marked.any():
            where = listing(lines.places[repeats.marked].tolist(), 4)
            account.notes.append(f"Counted {repeats.marked.sum():,} rows that repeat an earlier one: {where}.")
        return nothing
    row = repeats.marked.argmax()
    but = f" in all but '{repeats.differing.name}', as after a join" if repeats.differing else ""
    mend = "Remove the copies from the file"
    if repeats.by_chance <= HARMLESS * len(lines):
        mend = "Give --repeats drop to count each once"
    message = (
        f"{repeats.marked.sum():,} of its {len(lines):,} rows repeat an earlier one{but}; {lines.places[row]} repeats "
        f"{lines.places[repeats.first[row]]}. {mend}, or give --repeats keep if each is a sale of its own"
    )
    if has_orders or _comes_back(repeats, lines):
        raise ScenarioError(message)
    account.cautions.append(message)
    return nothing
