"""Writes the synthetic twins of the public data sets that logs.json does not list, to tests/twins/data.

Each has the columns and the file format of its original, and none of its rows. Run figures.py afterwards.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.datasets import dump_svmlight_file

DATA = Path(__file__).parent / "data"


def output(name: str) -> Path:
    path = DATA / name
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def bank(rows: int = 4000) -> None:
    """Unscaled numbers, a few categories, and a label that is not linear in them."""
    random = np.random.default_rng(1)
    age = random.integers(18, 80, rows)
    previous = random.poisson(0.6, rows)
    frame = pd.DataFrame(
        {
            "age": age,
            "education": random.choice(["high", "degree", "basic", "other"], rows, p=[0.5, 0.3, 0.15, 0.05]),
            "balance": (random.lognormal(6.5, 1.1, rows) + 20 * age - 900).astype(int),
            "day": random.integers(1, 32, rows),
            "month": random.choice(["jan", "mar", "may", "jul", "sep", "nov"], rows),
            "duration": random.gamma(1.5, 170, rows).astype(int),
            "campaign": random.geometric(0.4, rows),
            "pdays": np.where(previous > 0, random.integers(1, 400, rows), -1),
            "previous": previous,
            "poutcome": np.where(previous > 0, random.choice(["won", "lost"], rows, p=[0.3, 0.7]), "never"),
        }
    )
    margin = (
        -12.0
        + 1.7 * np.log1p(frame.duration)
        + 1.5 * ((age < 26) | (age > 66))
        + 2.2 * (frame.poutcome == "won")
        + 1.3 * frame.month.isin(["mar", "sep"])
        + 0.5 * (frame.education == "degree")
        - 0.15 * frame.campaign
    )
    frame["y"] = np.where(random.random(rows) < expit(margin), "yes", "no")
    frame.to_csv(output("bank/bank-full.csv"), sep=";", index=False)


def housing(rows: int = 3000) -> None:
    random = np.random.default_rng(2)
    frame = pd.DataFrame(
        {
            "MedInc": random.gamma(4, 1, rows).round(2),
            "HouseAge": random.integers(1, 53, rows).astype(float),
            "Population": random.integers(100, 3000, rows).astype(float),
            "Latitude": random.uniform(32, 42, rows).round(1),
        }
    )
    value = 0.4 * frame.MedInc + 0.6 * np.sin(frame.Latitude) + 0.002 * frame.HouseAge * frame.MedInc
    frame["MedHouseVal"] = (value + random.normal(0, 0.4, rows)).clip(0.15, 5).round(2)
    frame.to_parquet(output("housing/california_housing.parquet.brotli"), compression="brotli")


def libsvm() -> None:
    """123 binary features, from 12 one-hot columns."""
    random = np.random.default_rng(3)
    sizes = [5, 8, 5, 16, 5, 7, 14, 6, 5, 2, 9, 41]
    weights = random.normal(0, 0.9, sum(sizes))
    for name, rows in [("a9a", 1500), ("a9at", 1000)]:
        x = np.hstack([np.eye(size)[(size * random.random(rows) ** 2).astype(int)] for size in sizes])
        margin = x @ weights
        y = np.where(random.random(rows) < expit(margin - margin.mean() - 1.5), 1, -1)
        dump_svmlight_file(x, y, str(output(f"libsvm/{name}")), zero_based=False)


def codes(random: np.random.Generator, levels: int, rows: int, effect: float) -> tuple[Any, Any]:
    """A column of integer codes whose order means nothing, and its part of each row's log odds."""
    level = (levels * random.random(rows) ** 2).astype(int)
    return random.choice(1000, levels, replace=False)[level], random.normal(0, effect, levels)[level]


def amazon(rows: int = 4000) -> None:
    random = np.random.default_rng(4)
    (role, by_role), (manager, by_manager) = codes(random, 40, rows, 1.2), codes(random, 90, rows, 1.0)
    click = (random.random(rows) < expit(1.5 + by_role + by_manager)).astype(int)
    frame = pd.DataFrame({"click": click, "role": role, "manager": manager, "split": "train"})
    frame.to_parquet(output("amazon/employee_access.parquet"))


def talkingdata(rows: int = 4000) -> None:
    """`attributed_time` is present exactly where the label is 1."""
    random = np.random.default_rng(5)
    (app, by_app), (channel, by_channel) = codes(random, 25, rows, 1.5), codes(random, 40, rows, 0.7)
    time = pd.Series(pd.to_datetime(random.integers(0, 4 * 86_400, rows), unit="s", origin="2017-11-06"))
    label = random.random(rows) < expit(-2.5 + by_app + by_channel)
    frame = pd.DataFrame({"app": app, "channel": channel, "click_time": time})
    frame["attributed_time"], frame["is_attributed"] = (time + pd.Timedelta(minutes=9)).where(label), label.astype(int)
    frame.to_csv(output("talkingdata/train_sample.csv.gz"), index=False, compression={"method": "gzip", "mtime": 0})


def exports() -> None:
    """Reports as advertising tools write them: titles, totals, percentages and local number formats."""
    english = [
        "Synthetic campaign report",
        '"March 1, 2024 - March 31, 2024"',
        "Campaign\tImpr.\tClicks\tCTR\tCost\tSearch impr. share",
        'Spring\t"12,450"\t311\t2.50%\t418.07\t< 10%',
        'Total: Account\t"12,450"\t311\t2.50%\t418.07\t --',
    ]
    output("exports/google_ads_campaign_utf16.csv").write_text("\n".join(english) + "\n", encoding="utf-16")
    portuguese = [
        "Relatório sintético",
        "Todo o período",
        "Campanha,Orçamento,Cliques,CTR,CPC méd.",
        'Verão,"22,50",17,"4,12%","1,93"',
        'Outono,"8,00",5,"1,70%","3,05"',
        'Total: conta, --,22,"3,11%","2,18"',
    ]
    output("exports/google_ads_campaign_ptbr.csv").write_text("\n".join(portuguese) + "\n", encoding="utf-8")
    days = ["Campaign Name;Date;# of Website Clicks"]
    days += [f"Control;{day}.05.2021;{'' if day == 5 else 900 + day * 37 % 400}" for day in range(1, 21)]
    output("exports/ab_control_group_semicolon.csv").write_text("\n".join(days) + "\n", encoding="utf-8")


def criteo_export() -> None:
    """With a header, and counts as floats because some are missing."""
    names = ["label", *(f"I{n}" for n in range(1, 14)), *(f"C{n}" for n in range(1, 27))]
    sample = Path(__file__).parents[2] / "data" / "criteo_sample.tsv"
    text = {name: str for name in names if name.startswith("C")}
    frame = pd.read_csv(sample, sep="\t", names=names, dtype=text, nrows=40)
    frame.to_csv(output("criteo/pandas_export.csv"), index=False)


if __name__ == "__main__":
    bank()
    housing()
    libsvm()
    amazon()
    talkingdata()
    exports()
    criteo_export()
