"""What the heading of a column, or a value in one, is known to mean. Patterns are for names as `key` spells them."""

import re
from collections.abc import Sequence

import numpy as np

from jaxwf.reading.cells import key
from jaxwf.reading.months import folded
from jaxwf.reading.totals import says_total

IDENTIFIER = re.compile(
    r"\b(id|code|sku|no|nr|number|rownames|index)\.?$|^(item|product|part|article|store|#|unnamed: \d+)$"
)
ITEM = re.compile(r"\b(items?|products?|sku|article|artikel|material|model|part|description|variant|size|colou?r)\b")
QUANTITY = re.compile(r"\b(qty|quantity|units|pieces|pcs|volume|demand|menge|anzahl|st[uü]ck|quantit[eé]|cantidad)\b")
PRICE = re.compile(r"%|\b(price|rate|discount|tax|vat|preis|prix|precio)\b")
MONEY = re.compile(r"[$€£]|\b(cost|revenue|turnover|margin|profit|umsatz|betrag|montant|importe|eur|usd|gbp)\b")
# A column with such a word holds another measure of the same sales, and not another item.
MEASURE = re.compile(
    rf"{QUANTITY.pattern}|{PRICE.pattern}|{MONEY.pattern}|"
    r"\b(amount|value|hours|weight|orders|count|stock|inventory|sales|budget|forecast|plan|actuals?|returns|year)\b"
)
CALLED_OFF = (
    r"cancell?(ed|ation|ad[oa])?|canx|cxl|void(ed)?|reject(ed|ion)|delet(ed|ion)|declined|storn(o|iert)|annul+(ee?|ato)|"
    r"anulad[oa]|geannuleerd|refund(ed)?"
)
_STATUS = re.compile(rf"status|statut|estado|\b(stato|(order|line) (state|stage)|{CALLED_OFF})\b")


def is_status(heading: str) -> bool:
    return bool(_STATUS.search(folded(key(heading))))


def measures_among(names: Sequence[str] | np.ndarray) -> int:
    """How many of these name a measure. A word that they all have, as in Sales North and Sales South, names none."""
    words = [re.findall(r"\w+|\S", key(name)) for name in names]
    parts = [own for own in words if not says_total(" ".join(own))] or words
    common = set(parts[0]).intersection(*parts)
    return sum(any(MEASURE.search(word) for word in own if word not in common) for own in parts)
