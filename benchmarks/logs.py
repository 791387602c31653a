"""The synthetic inputs, written once and then reused."""

import string
from collections.abc import Callable
from pathlib import Path

from measure import FOLDER, ctrsql, text

CRITEO_COLUMNS = [f"I{number}" for number in range(1, 14)] + [f"C{number}" for number in range(1, 27)]
NAMESPACES = string.ascii_letters[: len(CRITEO_COLUMNS)]
AVAZU_LEFT_OUT = ["id", "click", "hour", "device_id", "device_ip"]


def cached(name: str, write: Callable[[Path], object]) -> Path:
    path = FOLDER / name
    if not path.exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_name(f"unfinished-{name}")
        write(unfinished)
        unfinished.rename(path)
    return path


def copied(name: str, query: str, how: str) -> Path:
    return cached(name, lambda path: ctrsql(f"COPY ({query}) TO {text(path)} {how}"))


def criteo(rows: int, seed: int) -> Path:
    query = f"SELECT * FROM synthetic_clicks({rows}, {{shape: 'criteo', seed: {seed}}})"
    how = "STORED AS CSV OPTIONS ('format.delimiter' '\t', 'format.has_header' 'false')"
    return copied(f"criteo-{rows}-{seed}.tsv", query, how)


def criteo_parquet(rows: int, seed: int) -> Path:
    query = f"SELECT * FROM synthetic_clicks({rows}, {{shape: 'criteo', seed: {seed}}})"
    return copied(f"criteo-{rows}-{seed}.parquet", query, "STORED AS PARQUET")


def avazu(rows: int) -> Path:
    query = f"SELECT * EXCLUDE ({', '.join(AVAZU_LEFT_OUT)}) FROM synthetic_clicks({rows})"
    return copied(f"avazu-{rows}.parquet", query, "STORED AS PARQUET")


def scores(rows: int) -> Path:
    query = f"""SELECT (stable_random(value, {{seed: 1}}) < p)::BIGINT AS label, p
                FROM (SELECT value, stable_random(value) / 2 AS p FROM range({rows}))"""
    return copied(f"scores-{rows}.parquet", query, "STORED AS PARQUET")


def with_prefixes(log: Path, name: str, opening: str, prefixes: list[str]) -> Path:
    """The log in Vowpal Wabbit's format, with each cell after its column's prefix."""

    def convert(path: Path) -> None:
        with log.open() as lines, path.open("w") as converted:
            for line in lines:
                label, *cells = line.rstrip("\n").split("\t")
                features = "".join(prefix + cell for prefix, cell in zip(prefixes, cells, strict=True) if cell)
                converted.write(f"{'1' if label == '1' else '-1'}{opening}{features}\n")

    return cached(name, convert)


def for_vowpal_wabbit(log: Path) -> Path:
    """One namespace with a short prefix for each column, which keeps its parsing light."""
    return with_prefixes(log, f"{log.stem}.vw", " |", [f" {index:x}_" for index in range(len(CRITEO_COLUMNS))])


def for_fwumious_wabbit(log: Path) -> Path:
    """A namespace for each column, which a file beside the log must list."""
    listed = "".join(f"{letter},{name}\n" for letter, name in zip(NAMESPACES, CRITEO_COLUMNS, strict=True))
    cached("vw_namespace_map.csv", lambda path: path.write_text(listed))
    return with_prefixes(log, f"{log.stem}.fw", "", [f" |{letter} " for letter in NAMESPACES])
