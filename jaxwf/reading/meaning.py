"""Looks at the columns that are not read, for one that changes what the amounts mean.

Amounts are added up only over items of one kind. A status, a kind of entry, a measure, a unit or a total is none.
"""

import re

import numpy as np
import pandas as pd

from jaxwf.model.errors import ScenarioError
from jaxwf.reading.account import TRIFLE, Account
from jaxwf.reading.cells import key, listing
from jaxwf.reading.filters import Settled
from jaxwf.reading.headings import CALLED_OFF, MONEY, QUANTITY, is_status, measures_among
from jaxwf.reading.lines import Label, Lines
from jaxwf.reading.months import folded
from jaxwf.reading.numbers import is_number
from jaxwf.reading.totals import MOSTLY, is_named_as_total

MOST_KINDS = 200  # a column with more values is of orders or remarks
MOST_STATUSES = 20
FEW_FRACTIONS = 0.25  # of the amounts: a price such as 19.5 leaves a fraction in half
LEAST_PRICE = 3  # of a unit, from which money is told from units by its size
MOST_SHOWN = 12  # values of a column, with the units under each

_NO_SALE = re.compile(
    rf".*\b({CALLED_OFF}|credit (note|memo)|(goods|stock) (receipt|transfer))\b.*|"
    r"(\d+\W+)?(open|offen|pending|draft|quot(e|ation)|on hold|planned|forecast|budget|return(s|ed)?|unshipped)"
)
_SALE = re.compile(
    r"(\d+\W+)?(fully )?(shipped|dispatched|delivered|invoiced|billed|paid|closed|completed?|done|fulfilled|posted|"
    r"sold|final|actuals?|)"
)
_SENT = re.compile(r"shipped|dispatched|delivered|invoiced|closed|completed|fulfilled")
_KIND = r"type|kind|typ|art|tipo"
_ENTRY = r"transaction|trans|txn|movement|mvt|entry|voucher|document|doc|posting|record|beleg|bewegung|buchung|vorgang"
_ENTRY_HEADING = re.compile(rf"(.* )?({_ENTRY})s?\.? ?({_KIND})|({_KIND}) (of |de )?({_ENTRY})\w*|movement|scenario")
_KIND_HEADING = re.compile(rf"((order|line) )?({_KIND})|{_ENTRY}|direction|version")
_A_SALE = re.compile(
    r"(?!.*(return|credit|purchas|quot))((.* )?(sales?|invoices?)( .*)?|sold|shipments?|(goods )?issues?|"
    r"deliver(y|ies)|out(bound|ward)?|actuals?|verkauf|rechnung|ist|ventes?|factur[ea]s?|ventas?)"
)
_A_QUANTITY = re.compile(r"(sum of )?(qty|quantity|quantite|cantidad|menge|anzahl)")
_MEASURE_HEADING = re.compile(r"measures?( names?)?|metric|key figure|kennzahl|variable|indicator")
_UNIT_HEADING = re.compile(
    r"((base|sales|order|qty|quantity) )?(uom|u/m|um|units?|(unit of )?measure(ment)?|"
    r"(mengen)?einheit|me|unite|unidad)"
)
_PACK_HEADING = re.compile(r"(pack|case|box) (size|qty)|(units|pieces|pcs|qty) per \w+")
_PIECE = re.compile(r"each|ea|pcs?|pce|pieces?|st|stk|stuck|units?|un")
_UNIT = re.compile(
    rf"{_PIECE.pattern}|(box(es)?|bx|cases?|cs|cartons?|ctn|packs?|pk|pallets?|pal|plt|"
    r"dozen|dz|kg|g|t|lbs?|l|ml)( of)? ?\d*"
)


def _words(label: Label) -> list[str]:
    return [folded(key(own)) for own in label.texts]


def _matching(pattern: re.Pattern, label: Label) -> np.ndarray:
    """By distinct value."""
    return np.array([bool(pattern.fullmatch(word)) for word in _words(label)])


def _holds_statuses(label: Label) -> bool:
    return is_status(label.name) or bool(_matching(_SENT, label).any())


def _ask(fault: str, mend: str, label: Label, refuses: bool, account: Account) -> None:
    message = f'{fault}. {mend}, or count all rows alike with --ignore "{label.name}"'
    if refuses:
        raise ScenarioError(message)
    account.cautions.append(message)


def check_status(label: Label, amounts: np.ndarray, by_heading: bool, summed: bool, account: Account) -> None:
    """A status that is only a code counts if it is `by_heading`, and is refused only where the rows are `summed`."""
    # A return that is booked below 0 is netted, as it should be.
    units = _units(label, np.nan_to_num(amounts).clip(0))
    doubtful = _matching(_NO_SALE, label) & (units > 0)
    is_plain = doubtful.any()
    if not is_plain and by_heading and len(label.texts) <= MOST_STATUSES and _holds_statuses(label):
        sales = _matching(_SALE, label)
        doubtful = (units > 0) & (~sales if sales.any() else units < units.max())
    if not doubtful.any() or doubtful.all():
        return
    names = label.texts[doubtful].tolist()
    share = units[doubtful].sum() / units.sum()
    fault = f"'{label.name}' looks like a status, and is {listing(names, 4)} for {share:.1%} of the amount"
    mend = f'Leave rows out with --where "{label.name}!={",".join(names[:4])}"'
    _ask(fault, mend, label, share > TRIFLE and (is_plain or summed), account)


def _units(label: Label, amounts: np.ndarray) -> np.ndarray:
    """By distinct value."""
    return np.bincount(label.codes, np.nan_to_num(amounts), len(label.texts))


def _by_value(label: Label, amounts: np.ndarray) -> str:
    return listing([f"{name} {units:,.10g}" for name, units in zip(label.shown, _units(label, amounts), strict=True)])


def _check_kind(label: Label, amounts: np.ndarray, account: Account) -> None:
    """Where some rows say that they are sales, the others may well be none. It takes the heading too to be sure."""
    heading = folded(key(label.name))
    counts = _units(label, amounts) > 0  # a return that is booked below 0 is netted, as it should be
    sales = _matching(_A_SALE, label)
    others = counts & ~sales
    is_of_entries = _ENTRY_HEADING.fullmatch(heading)
    is_of_kinds = is_of_entries or _KIND_HEADING.fullmatch(heading)
    says_sale = any(re.fullmatch(r"sales?", word) for word in _words(label))
    if counts.sum() < 2 or not others.any() or not (is_of_entries or says_sale or (is_of_kinds and sales.any())):
        return
    fault = f"'{label.name}' may tell sales from other entries, and has these units: {_by_value(label, amounts)}"
    mend = f'Keep only the sales with --where "{label.name}={",".join(label.texts[sales]) or "VALUE"}"'
    share = _units(label, amounts)[others].sum() / _units(label, amounts)[counts].sum()
    _ask(fault, mend, label, bool(is_of_kinds and sales.any() and share > TRIFLE), account)


def _is_on_every_date(label: Label, lines: Lines) -> bool:
    """Whether the dates have each of its values equally often, as they have each measure of the same sales."""
    counts = pd.crosstab(pd.factorize(lines.when)[0], label.codes).to_numpy()
    return np.mean(np.ptp(counts, axis=1) == 0) >= MOSTLY


def check_measures(lines: Lines, settled: Settled, account: Account) -> None:
    """Units and money may stand in one column, with a label that says which is which."""
    for place, label in enumerate(lines.labels):
        if place in settled.chosen or not 1 < len(label.texts) <= MOST_STATUSES:
            continue
        measures = measures_among(label.texts)
        quantities = [own for own in label.texts if QUANTITY.search(key(own))]
        is_headed = _MEASURE_HEADING.fullmatch(folded(key(label.name))) and measures
        names_the_quantity = any(_A_QUANTITY.fullmatch(word) for word in _words(label))
        are_alike = all(_matching(_UNIT, label)) or all(MONEY.fullmatch(word) for word in _words(label))  # currencies
        are_measures = measures > max(len(label.texts) / 2, 1) and not are_alike
        if is_headed or names_the_quantity or (are_measures and _is_on_every_date(label, lines)):
            fault = f"'{label.name}' has {listing(label.shown, 4)}, which are different measures and cannot be added up"
            units = f' "{quantities[0]}"' if len(quantities) == 1 else ""
            raise ScenarioError(f"{fault}. Choose the one that counts units with --item{units}")


def _check_unit(label: Label, account: Account) -> None:
    heading = folded(key(label.name))
    words = [word for word in _words(label) if word]
    kinds = {"piece" if _PIECE.fullmatch(word) else word.removesuffix("es").removesuffix("s") for word in words}
    if len(kinds) < 2:
        return
    fault = f"'{label.name}' has {listing(label.shown, 4)}, so the rows may be in different units"
    if all(map(is_number, words)):
        if _PACK_HEADING.fullmatch(heading):
            _ask(fault, f'Multiply by it with --weight "{label.name}"', label, False, account)
    elif _UNIT_HEADING.fullmatch(heading) or all(map(_UNIT.fullmatch, words)):
        _ask(fault, f'Say what each is worth, as in --weight "{label.texts[0]}=12"', label, True, account)


def _check_alike(label: Label, amounts: np.ndarray, account: Account) -> None:
    """Whatever the words, whole numbers beside far larger ones with fractions are likely to be units and money."""
    counts = np.bincount(label.codes)
    fractions = np.bincount(label.codes, np.nan_to_num(amounts) % 1 > 0) / counts
    units = _units(label, amounts)
    is_whole, has_fractions = fractions == 0, fractions > FEW_FRACTIONS
    if np.ptp(counts) or not (is_whole.any() and has_fractions.any()):
        return
    if units[has_fractions].max() > LEAST_PRICE * units[is_whole].max() > 0:
        fault = f"the amounts under '{label.name}' may be units and money: {_by_value(label, amounts)}"
        _ask(fault, f'Choose the units with --item "{label.texts[is_whole][0]}"', label, False, account)


def _check_totals(label: Label, amounts: np.ndarray, account: Account) -> None:
    """Those that add up have been left out already."""
    units = _units(label, amounts)
    named = np.array([is_named_as_total(own) for own in label.texts]) & (units != 0)
    if named.any() and not named.all():
        name = label.texts[named][0]
        fault = f"'{name}' under '{label.name}' looks like a total, but is not the sum of the rows beside it"
        _ask(fault, f'Leave it out with --where "{label.name}!={name}"', label, True, account)


def check_labels(lines: Lines, settled: Settled, weighted: bool, summed: bool, account: Account) -> None:
    """Stops or cautions for any that seems to matter, and notes the rest. Weights settle the units."""
    unread = {place: label for place, label in enumerate(lines.labels) if place not in settled.chosen}
    for place, label in unread.items():
        if summed and len(label.texts) > 1:
            _check_totals(label, lines.amounts, account)
        if 1 < len(label.texts) <= MOST_KINDS:
            check_status(label, lines.amounts, place not in settled.trimmed, summed, account)
            if not weighted:
                _check_unit(label, account)
        if summed and 1 < len(label.texts) <= MOST_STATUSES and place not in settled.trimmed:
            _check_kind(label, lines.amounts, account)
            _check_alike(label, lines.amounts, account)
        if summed and 1 < len(label.texts) <= MOST_SHOWN and not all(map(is_number, label.texts)):
            account.notes.append(f"Added up over '{label.name}': {_by_value(label, lines.amounts)}.")
    note_unread([label for place, label in unread.items() if place not in settled.trimmed], account)


def note_unread(labels: list[Label], account: Account) -> None:
    if names := [label.name for label in labels if any(label.texts)]:
        account.notes.append(f"Columns that were not used: {listing(names)}.")
