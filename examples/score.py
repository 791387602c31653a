"""Scores rows with a hashed logistic regression, from the output of model_weights alone.

It needs neither ctrsql nor any package. docs/formats.md gives the rules that it follows.

    python3 score.py weights.csv --numbers category --exclude id click hour < rows.jsonl
"""

import argparse
import csv
import itertools
import json
import math
import sys
from decimal import Decimal
from typing import Any

Feature = tuple[str, float]
MASK = 0xFFFFFFFF


def murmur3(data: bytes) -> int:
    """MurmurHash3 x86 32-bit with seed 42, as a signed integer."""

    def rotated(word: int, bits: int) -> int:
        return (word << bits | word >> (32 - bits)) & MASK

    state = 42
    for start in range(0, len(data), 4):
        word = data[start : start + 4]
        state ^= rotated(int.from_bytes(word, "little") * 0xCC9E2D51 & MASK, 15) * 0x1B873593 & MASK
        if len(word) == 4:
            state = (rotated(state, 13) * 5 + 0xE6546B64) & MASK
    state ^= len(data)
    state = (state ^ state >> 16) * 0x85EBCA6B & MASK
    state = (state ^ state >> 13) * 0xC2B2AE35 & MASK
    state ^= state >> 16
    return state - (state >> 31 << 32)


def level(value: str | float) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        is_whole = value.is_integer() and abs(value) < 2**63
        return str(int(value)) if is_whole else format(Decimal(repr(value)), "f")
    return str(value)


def features(name: str, value: Any, numbers: str) -> list[Feature]:
    """The text and value of each feature that one cell gives."""
    if value is None:
        return []
    if isinstance(value, list):
        return [(f"{name}={level(item)}", 1.0) for item in value if item is not None]
    if isinstance(value, str | bool) or numbers == "category":
        return [(f"{name}={level(value)}", 1.0)]
    if numbers == "value":
        return [(name, value)]
    log_bin = f"bin{math.floor(math.log(value) ** 2)}" if value > 2 else level(float(math.floor(value)))
    return [(f"{name}={log_bin}", 1.0)]


def row_features(row: dict[str, Any], recipe: argparse.Namespace) -> list[Feature]:
    cells = {name: features(name, value, recipe.numbers) for name, value in row.items() if name not in recipe.exclude}
    found = [feature for cell in cells.values() for feature in cell]
    for names in recipe.cross:
        for parts in itertools.product(*(cells.get(name, []) for name in sorted(names))):
            found.append(("^".join(text for text, _ in parts), math.prod(value for _, value in parts)))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description="Prints a probability for each JSON object on standard input.")
    parser.add_argument("weights", help="a CSV file with the columns index and weight of model_weights")
    parser.add_argument("--buckets", type=int, default=262144)
    parser.add_argument("--numbers", choices=["value", "category", "log_bin"], default="value")
    parser.add_argument("--cross", nargs="+", action="append", default=[], metavar="COLUMN")
    parser.add_argument("--exclude", nargs="+", default=[], metavar="COLUMN")
    recipe = parser.parse_args()

    with open(recipe.weights, newline="") as file:
        weights = {int(row["index"]) if row["index"] else None: float(row["weight"]) for row in csv.DictReader(file)}
    for line in sys.stdin.buffer:
        margin = weights[None]
        for text, value in row_features(json.loads(line), recipe):
            margin += value * weights.get(murmur3(text.encode()) % recipe.buckets, 0.0)
        print(math.exp(min(margin, 0)) / (1 + math.exp(-abs(margin))))


if __name__ == "__main__":
    main()
