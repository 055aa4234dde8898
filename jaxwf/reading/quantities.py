"""Whether a column of numbers holds quantities, and no identifiers, codes for a gap, or numbers cut in two."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxwf.model.errors import ScenarioError
from jaxwf.reading.account import Account
from jaxwf.reading.cells import key, listing, text
from jaxwf.reading.headings import IDENTIFIER, MONEY, PRICE, QUANTITY
from jaxwf.reading.lines import Lines
from jaxwf.reading.numbers import amounts_in, is_number

FEWEST_LINES = 30  # that show how a column behaves
SHORTEST_IDENTIFIER = 4  # digits
FAR_ABOVE = 3  # times every other amount: a row of nines is then a code
FAR_APART = 20  # times larger or smaller than the other amounts, which no busy or quiet period is
FEWEST_CODES = 3
_SOLD = re.compile(r"\b(sales|sold|ordered|shipped|delivered|amount)\b")
_NUMBERED = re.compile(r"customer|client|kunde|order|invoice|receipt|account|user|line|zip|post(al )?code|phone|serial")
_COUNTS_TOO = ("number", "no", "nr", "index")  # headings that may as well be of a quantity


def _behaves_as_identifier(amounts: np.ndarray) -> bool:
    """Whole numbers that only rise, or that all have as many digits and are seldom round."""
    if len(amounts) < FEWEST_LINES or (amounts % 1).any() or amounts.min() < 10 ** (SHORTEST_IDENTIFIER - 1):
        return False
    digits = np.log10(amounts).astype(int)
    return np.ptp(amounts) > 0 and bool(
        (np.diff(amounts) >= 0).all() or not (np.ptp(digits) or (amounts % 5 == 0).mean() > 1 / 2)
    )


def check_quantity(lines: Lines, heading: str, account: Account) -> None:
    """For a column that is to be added up, which the user did not name: it was taken because it is the only one."""
    name = key(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading))
    if QUANTITY.search(name):
        return
    is_named_so = IDENTIFIER.search(name) and name.rstrip(".") not in _COUNTS_TOO and not name.endswith("index")
    fault = ""
    if is_named_so or _NUMBERED.fullmatch(name) or PRICE.search(name):
        fault = "which is not a heading for units"
    elif not _SOLD.search(name) and _behaves_as_identifier(lines.amounts[np.isfinite(lines.amounts)]):
        fault = "and look like identifiers"
    if fault:
        raise ScenarioError(
            f"has no column of quantities: its only numbers are under '{heading}', {fault}. Add a column headed "
            "Quantity, with 1 in each row if a row is one unit"
        )
    if MONEY.search(name):
        account.cautions.append(
            f"'{heading}' looks like money, and was taken as demand. If you mean that, give output and the costs of "
            "stock in the same money, and name the column with --column"
        )


def _check_for_a_code(lines: Lines, account: Account) -> None:
    """A row of nines that is far from all other amounts is refused, and any such amount that recurs gets a caution."""
    sizes = abs(np.nan_to_num(lines.amounts))
    is_largest = sizes == sizes.max()
    rest = sizes[~is_largest].max(initial=0)
    code = text(float(lines.amounts[is_largest.argmax()]))
    message = (
        f"{code} in {listing(lines.places[is_largest].tolist(), 3)} is far from every other amount, and looks like a "
        f"code for 'not recorded'. Give --placeholder {code} if it is, or else --placeholder none"
    )
    if re.fullmatch(r"-?9{3,}", code) and sizes.max() > FAR_ABOVE * rest > 0:
        raise ScenarioError(message)
    if is_largest.sum() >= FEWEST_CODES and sizes.max() > FAR_APART * rest > 0:
        account.cautions.append(message)


def without_placeholder(lines: Lines, code: str | None, account: Account) -> Lines:
    """A code for a figure that was not recorded, such as 9999, is no amount."""
    if code is None:
        _check_for_a_code(lines, account)
    if code is None or key(code) == "none":
        return lines
    is_code = lines.amounts == float(code)
    account.notes.append(f"Took {code} as not recorded, in {is_code.sum():,} rows.")
    return replace(lines, amounts=np.where(is_code, np.nan, lines.amounts))


def with_thousands(lines: Lines, decimal: str | None, account: Account) -> Lines:
    """A spreadsheet that takes 1.230 for 1.23 leaves 987 alone, so the largest amounts become the smallest."""
    amounts = lines.amounts
    whole = amounts[(amounts % 1 == 0) & (amounts >= 100)]
    if decimal == "point" or not len(whole) or np.nanmax(amounts) >= 1000:
        return lines
    small = (amounts >= 1) & (amounts < np.median(whole) / FAR_APART)
    has_fraction = np.nan_to_num(amounts) % 1 > 0
    is_regrouped = np.allclose(1000 * amounts[small], np.rint(1000 * amounts[small]), rtol=0, atol=1e-6)
    if not (small.any() and is_regrouped and has_fraction[small].mean() > 1 / 2) or has_fraction[~small].any():
        return lines
    example = amounts[small & has_fraction][0]
    if decimal is None:
        raise ScenarioError(
            f"{lines.places[small & has_fraction][0]}: {example:g} is far below the whole numbers beside it, so a "
            f"spreadsheet may have taken the mark of thousands in {example:.3f} for a decimal point. Give "
            f"--decimal comma to read it as {1000 * example:,.0f}, or --decimal point to read it as it stands"
        )
    account.notes.append(f"Took {example:g} as {1000 * example:,.0f}, and {small.sum() - 1:,} more like it.")
    return replace(lines, amounts=np.where(small, np.rint(1000 * amounts), amounts))


def refuse_split_thousands(pairs: list[list[Any]], places: Sequence[str]) -> None:
    """`pairs` are each row's amount and the cell after it. Without quotes, 1,016 becomes the two cells 1 and 016."""
    is_split = np.array([bool(re.fullmatch(r"\d{1,3},\d{3}(\.\d+)?", f"{own},{after}")) for own, after in pairs])
    others = [pair for pair, split in zip(pairs, is_split, strict=True) if not split and is_number(pair[0])]
    if not is_split.any() or any(is_number(after) for _, after in others):
        return
    split = [pair for pair, own in zip(pairs, is_split, strict=True) if own]
    size = np.median([int(own) for own, _ in split])
    if others:
        is_too_small = FAR_APART * size < np.median(np.nan_to_num(amounts_in([own for own, _ in others])))
    else:  # no code is taken for the rest of a number while it repeats
        is_too_small = (
            size < 10
            and len({after for _, after in split}) > 0.9 * len(split)
            and any(after[0] == "0" for _, after in split)
        )
    if is_too_small:
        raise ScenarioError(
            f"{places[int(is_split.argmax())]}: '{','.join(split[0])}' looks like one number whose comma for thousands "
            "has split it over two columns; put quotes around such numbers, or write them without the comma"
        )
