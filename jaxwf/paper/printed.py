"""The numbers that Pac, Alp and Tan (2009) print in Tables 2 to 6, and the scenario of each cell."""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

CONTRACT = 3.0  # c_r + c_u


class Cell(NamedTuple):
    row: str
    column: str
    changes: dict[str, Any]  # to the seasonal example
    printed: dict[str, float]


def supply(name: str) -> dict[str, Any]:
    """A supply law by the paper's name for it, such as Normal[0.15]."""
    kind, _, cov = name.lower().rstrip("]").partition("[")
    pooled = kind in ("decreasing", "moderate", "increasing", "high-low")
    return {"kind": kind} | ({"cov": float(cov)} if cov else {"pool": 20} if pooled else {})


def _demand(name: str) -> dict[str, Any]:
    return supply(name) | {"mean": [10, 15, 10, 5]}


def _contract(reservation: float) -> dict[str, float]:
    return {"costs.reservation": reservation, "costs.utilization": CONTRACT - reservation}


def _pair(text: str) -> dict[str, float]:
    return dict(zip(("permanent", "contracted"), map(int, text.split(",")), strict=True))


LAWS = ("Normal[0.1]", "Normal[0.15]", "Normal[0.2]", "Normal[0.25]", "Uniform")


def table_2() -> Iterator[Cell]:
    stock = [7.38, 7.99, 11.34, 7.44, 7.59, 8.35, 7.58, 8.22, 12.01, 8.73, 8.80, 9.20]
    temps = [40.88, 41.22, 40.3, 7.52, 8.49, 5.07, 40.04, 40.05, 40.05, 2.59, 2.9, 1.88]
    cells = product((1.5, 4.5), ("6,0", "10,2"), ("Deterministic", "Normal[0.15]", "Uniform"))
    for (wage, pair, law), level, share in zip(cells, stock, temps, strict=True):
        # The paper does not state c_r here; 1.2 is what fits.
        changes = _pair(pair) | _contract(1.2) | {"costs.temporary": wage, "supply": supply(law)}
        yield Cell(f"c_tw={wage} (U,V)=({pair})", law, changes, {"inventory": level, "percent_temporary": share})


def table_3() -> Iterator[Cell]:
    rows = "34445 22234 22223 22223 22223  34445 22224 22223 12223 12223  33447 12225 11224 11123 11123"
    for (backorder, reservation), row in zip(
        product((2.5, 5.5, 50), (0.6, 1.2, 1.8, 2.4, 3)), rows.split(), strict=True
    ):
        for law, digit in zip(LAWS, row, strict=True):
            changes = _contract(reservation) | {"permanent": 6, "costs.backorder": backorder, "supply": supply(law)}
            yield Cell(f"b={backorder} c_r={reservation}", law, changes, {"contracted": int(digit)})


def table_4() -> Iterator[Cell]:
    blocks = {
        ("Normal[0.25]", 3.5): [(8, 8, 7, 6, 4, 2), (6, 5, 5, 4, 2, 0), (6, 5, 4, 3, 2, 0)],
        ("Normal[0.25]", 7.5): [(10, 10, 11, 11, 12, 13), (9, 10, 10, 10, 11, 12), (7, 8, 8, 9, 9, 10)],
        ("Increasing", 3.5): [(8, 9, 9, 8, 11, 11), (6, 7, 8, 7, 10, 10), (6, 6, 7, 6, 8, 8)],
    }
    demands = ("Normal[0.1]", "Normal[0.2]", "Normal[0.3]", "Gamma[0.5]", "Gamma[1.0]", "Gamma[1.5]")
    for (law, wage), rows in blocks.items():
        for reservation, row in zip((0.6, 1.2, 1.8), rows, strict=True):
            for demand, count in zip(demands, row, strict=True):
                changes = _contract(reservation) | {"permanent": 4, "costs.temporary": wage}
                changes |= {"supply": supply(law), "demand": _demand(demand)}  # type: ignore[dict-item]
                yield Cell(f"{law} c_tw={wage} c_r={reservation}", demand, changes, {"contracted": count})


def table_5() -> Iterator[Cell]:
    pairs = "2,0 4,0 6,0 6,0 8,3  8,1 8,2 8,2 10,0 8,4"
    for (wage, law), pair in zip(product((2.5, 3.5), LAWS), pairs.split(), strict=True):
        yield Cell(f"c_tw={wage}", law, {"costs.temporary": wage, "supply": supply(law)}, _pair(pair))


def table_6() -> Iterator[Cell]:
    pairs = "4,0 2,0 8,0 8,0  4,0 0,0 8,1 8,1  2,0 0,0 8,3 8,3  10,0 10,0 10,0 8,3  10,0 8,1 10,1 8,4  8,1 8,0 8,4 8,5"
    cells = product((2.5, 3.5), (2.5, 5.5, 50), ("Normal[0.1]", "Uniform"), ("Normal[0.2]", "Normal[0.3]"))
    for (wage, backorder, law, demand), pair in zip(cells, pairs.split(), strict=True):
        changes = {
            "costs.temporary": wage,
            "costs.backorder": backorder,
            "supply": supply(law),
            "demand": _demand(demand),
        }
        yield Cell(f"c_tw={wage} b={backorder}", f"{law} supply, {demand} demand", changes, _pair(pair))


TABLES = {2: table_2, 3: table_3, 4: table_4, 5: table_5, 6: table_6}
