"""The synthetic inputs, written once and then reused."""

from collections.abc import Callable
from pathlib import Path

from measure import FOLDER, ctrsql, text

CRITEO_COLUMNS = [f"I{number}" for number in range(1, 14)] + [f"C{number}" for number in range(1, 27)]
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


def avazu(rows: int) -> Path:
    query = f"SELECT * EXCLUDE ({', '.join(AVAZU_LEFT_OUT)}) FROM synthetic_clicks({rows})"
    return copied(f"avazu-{rows}.parquet", query, "STORED AS PARQUET")


def scores(rows: int) -> Path:
    query = f"""SELECT (stable_random(value, {{seed: 1}}) < p)::BIGINT AS label, p
                FROM (SELECT value, stable_random(value) / 2 AS p FROM range({rows}))"""
    return copied(f"scores-{rows}.parquet", query, "STORED AS PARQUET")


def for_vowpal_wabbit(log: Path) -> Path:
    """One namespace with a short prefix for each column, which keeps its parsing light."""

    def convert(path: Path) -> None:
        prefixes = [f" {index:x}_" for index in range(len(CRITEO_COLUMNS))]
        with log.open() as lines, path.open("w") as converted:
            for line in lines:
                label, *cells = line.rstrip("\n").split("\t")
                features = "".join(prefix + cell for prefix, cell in zip(prefixes, cells, strict=True) if cell)
                converted.write(f"{'1' if label == '1' else '-1'} |{features}\n")

    return cached(f"{log.stem}.vw", convert)
