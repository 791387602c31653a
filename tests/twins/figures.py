"""Computes tests/twins/figures.json with scikit-learn, SciPy, LightGBM and pandas. It never runs ctrsql.

pip install -r tests/twins/requirements.txt && python tests/twins/figures.py
"""

import io
import json
import math
from pathlib import Path
from typing import Any

import lightgbm
import numpy as np
import pandas as pd
from scipy import optimize, sparse, special, stats
from sklearn import metrics
from sklearn.cluster import BisectingKMeans, KMeans
from sklearn.datasets import load_svmlight_file
from sklearn.decomposition import PCA
from sklearn.feature_extraction import DictVectorizer
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.multiclass import OneVsRestClassifier
from sklearn.naive_bayes import MultinomialNB
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils import murmurhash3_32

HERE = Path(__file__).parent
DATA = HERE / "data"
CRITEO_NAMES = ["label", *(f"I{n}" for n in range(1, 14)), *(f"C{n}" for n in range(1, 27))]
AVAZU_LEFT_OUT = ["id", "click", "hour", "device_id", "device_ip"]
BANK_NUMBERS = ["age", "balance", "day", "duration", "campaign", "pdays", "previous"]
# The penalties, times the rows, among which a peer may choose with hindsight.
STRENGTHS = [1, 2, 5, 10, 20, 50, 100]

Figures = dict[str, Any]


def click_log(name: str) -> Any:
    """The rows that logs.json takes from a sample, with every cell as text."""
    excerpt = json.loads((HERE / "logs.json").read_text())[name]
    form = {} if excerpt.get("header") else {"sep": "\t", "names": CRITEO_NAMES}
    sample = HERE.parents[1] / "data" / excerpt["sample"]
    start, end = excerpt["rows"]
    return pd.read_csv(sample, dtype=str, keep_default_na=False, na_values=[""], **form).iloc[start:end]


def levels(frame: Any) -> list[dict[str, str]]:
    """Each row's cells by column. An empty cell gives no feature."""
    return [{name: cell for name, cell in row.items() if pd.notna(cell)} for row in frame.to_dict("records")]


def hashed(frame: Any, buckets: int) -> Any:
    """Spark's FeatureHasher: MurmurHash3 of `column=value` with the seed 42."""
    entries = [
        (row, murmurhash3_32(f"{name}={cell}", seed=42) % buckets)
        for row, cells in enumerate(levels(frame))
        for name, cell in cells.items()
    ]
    return sparse.csr_array((np.ones(len(entries)), tuple(np.array(entries).T)), shape=(len(frame), buckets))


def auc_and_log_loss(y: Any, p: Any) -> list[float]:
    return [metrics.roc_auc_score(y, p), metrics.log_loss(y, p)]


def elastic_net(x: Any, y: Any, l1: float, l2: float, standardize: bool) -> tuple[float, Any, float]:
    """The objective, weights and intercept at the minimum of Spark's objective, by SciPy's L-BFGS-B.

    Writing w as u - v, with u and v at least 0, makes the L1 penalty smooth. With `standardize`, the penalties
    fall on w times each feature's sample standard deviation.
    """
    rows = x.shape[0]
    variance = (x.power(2).sum(axis=0) - x.sum(axis=0) ** 2 / rows) / (rows - 1)
    used = np.flatnonzero(variance > 0)
    scale = np.sqrt(variance[used]) if standardize else np.ones(len(used))
    scaled = x[:, used] @ sparse.diags_array(1 / scale)

    def objective(point: Any) -> tuple[float, Any]:
        u, v = point[1:].reshape(2, -1)
        margin = scaled @ (u - v) + point[0]
        residual = (special.expit(margin) - y) / rows
        gradient = scaled.T @ residual + l2 * (u - v)
        loss = np.mean(np.logaddexp(0, margin) - y * margin) + l1 * (u + v).sum() + l2 / 2 * ((u - v) ** 2).sum()
        return loss, np.concatenate([[residual.sum()], l1 + gradient, l1 - gradient])

    bounds = [(None, None)] + [(0, None)] * (2 * len(used))
    options = {"ftol": 0, "gtol": 1e-10, "maxiter": 20_000}
    found = optimize.minimize(objective, np.zeros(len(bounds)), jac=True, bounds=bounds, options=options)
    u, v = found.x[1:].reshape(2, -1)
    weights = np.zeros(x.shape[1])
    weights[used] = (u - v) / scale
    return found.fun, weights, found.x[0]


def one_hot_scores(train: Any, test: Any, y_train: Any, y_test: Any) -> dict[int, list[float]]:
    """The test AUC and log loss of a one-hot logistic regression, for each of STRENGTHS."""
    encoder = DictVectorizer()
    x_train, x_test = encoder.fit_transform(levels(train)), encoder.transform(levels(test))
    scores = {}
    for strength in STRENGTHS:
        model = LogisticRegression(C=1 / strength, solver="newton-cg", tol=1e-10).fit(x_train, y_train)
        scores[strength] = auc_and_log_loss(y_test, model.predict_proba(x_test)[:, 1])
    return scores


def avazu() -> Figures:
    train, test = click_log("avazu/train"), click_log("avazu/test.gz")
    y_train, y_test = train.click.astype(int).to_numpy(), test.click.astype(int).to_numpy()
    train, test = train.drop(columns=AVAZU_LEFT_OUT), test.drop(columns=AVAZU_LEFT_OUT)
    x_train, x_test = hashed(train, 10_000), hashed(test, 10_000)
    fits = {}
    for l1, l2, standardize in [(0, 3e-3, False), (1e-3, 2e-3, False), (0, 0.1, True), (0.008, 0.03, True)]:
        objective, weights, intercept = elastic_net(x_train, y_train, l1, l2, standardize)
        scores = auc_and_log_loss(y_test, special.expit(x_test @ weights + intercept))
        options = f"l1: {l1}, l2: {l2}, standardize: {str(standardize).lower()}"
        fits[options] = [objective, np.count_nonzero(weights), *scores]
    return {
        "avazu_first_indices": np.unique(x_train[[0]].indices),
        "avazu_levels": train.nunique().sum(),
        "avazu_fits": fits,
        "avazu_best_log_loss": min(loss for _, loss in one_hot_scores(train, test, y_train, y_test).values()),
    }


def log_bin(cell: str) -> str:
    return f"bin{math.floor(math.log(int(cell)) ** 2)}" if int(cell) > 2 else cell


def criteo() -> Figures:
    train, test = click_log("criteo/train.txt"), click_log("criteo/test.txt")
    y_train, y_test = train.pop("label").astype(int), test.pop("label").astype(int)
    count, mean = train.nunique().sum(), train.I5.astype(float).mean()
    profile = [count, train.C3.nunique(), train.I12.isna().sum(), train.C22.isna().sum(), mean]
    for frame in [train, test]:
        for name in CRITEO_NAMES[1:14]:
            frame[name] = frame[name].map(log_bin, na_action="ignore")
    scores = one_hot_scores(train, test, y_train, y_test)
    return {
        "criteo_levels": count,
        "criteo_mean_of_i5": mean,
        "criteo_profile": profile,
        "criteo_one_hot": scores[20],
        "criteo_best_log_loss": min(loss for _, loss in scores.values()),
    }


def associations(frame: Any, y: Any) -> Figures:
    tables = {name: pd.crosstab(frame[name], y).to_numpy() for name in ["education", "poutcome", "month"]}
    # The information value is the Kullback-Leibler divergence of the two classes, taken both ways.
    value = {name: stats.entropy(*table.T) + stats.entropy(*table.T[::-1]) for name, table in tables.items()}
    month, education = stats.chi2_contingency(tables["month"]), stats.chi2_contingency(tables["education"])
    return {
        "bank_information_values": sorted(value.values(), reverse=True),
        "bank_month_chi_square": [month.statistic, month.dof],
        "bank_education_chi_square": [education.statistic, education.dof],
        "bank_education_p_value": education.pvalue,
        "bank_poutcome_information_value": value["poutcome"],
        "bank_spearman": stats.spearmanr(frame.age, frame.balance).statistic,
    }


def bank() -> Figures:
    frame = pd.read_csv(DATA / "bank/bank-full.csv", sep=";")
    y, numbers = frame.pop("y") == "yes", frame[BANK_NUMBERS]
    logistic = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-12).fit(numbers, y)
    p = logistic.predict_proba(numbers)[:, 1]
    others = numbers.drop(columns="balance")
    linear = LinearRegression().fit(others, frame.balance)
    fitted = linear.predict(others)

    x, is_test = pd.get_dummies(frame, dtype=float), (frame.age + frame.day + frame.duration) % 4 == 0

    def test_auc(model: Any) -> Any:
        return metrics.roc_auc_score(y[is_test], model.fit(x[~is_test], y[~is_test]).predict_proba(x[is_test])[:, 1])

    return associations(frame, y) | {
        "bank_logistic_weights": [*logistic.intercept_, *logistic.coef_[0]],
        "bank_confusion": metrics.confusion_matrix(y, p >= 0.5).ravel(),
        "bank_metrics": [
            *auc_and_log_loss(y, p),
            metrics.average_precision_score(y, p),
            stats.ks_2samp(p[y], p[~y]).statistic,
            metrics.brier_score_loss(y, p),
            metrics.f1_score(y, p >= 0.5),
        ],
        "bank_linear_weights": [linear.intercept_, *linear.coef_],
        "bank_linear_metrics": [
            metrics.r2_score(frame.balance, fitted),
            metrics.root_mean_squared_error(frame.balance, fitted),
        ],
        "bank_education_levels": list(frame.education.value_counts().index),
        "bank_explained_variance": np.concatenate(
            [PCA(3).fit(columns).explained_variance_ratio_ for columns in [numbers, stats.zscore(numbers)]]
        ),
        "bank_gbdt_auc": test_auc(lightgbm.LGBMClassifier(verbose=-1, n_jobs=1)),
        "bank_tree_auc": test_auc(DecisionTreeClassifier(max_depth=8, min_samples_leaf=20, random_state=0)),
    }


def bank_classes() -> Figures:
    frame = pd.read_csv(DATA / "bank/bank-full.csv", sep=";")
    y, is_test = frame.education, (frame.age + frame.day + frame.duration) % 4 == 0
    numbers = frame[BANK_NUMBERS]
    z = (numbers - numbers.mean()) / numbers.std()
    x = pd.concat([z, pd.get_dummies(frame.month, dtype=float)], axis=1)

    def measures(model: Any, x: Any) -> list[float]:
        p, guess = model.fit(x[~is_test], y[~is_test]).predict_proba(x[is_test]), model.predict(x[is_test])
        f1 = [metrics.f1_score(y[is_test], guess, average=mean) for mean in ["macro", "weighted"]]
        return [metrics.accuracy_score(y[is_test], guess), metrics.log_loss(y[is_test], p), *f1]

    logistic = LogisticRegression(C=1 / (0.001 * (~is_test).sum()), solver="newton-cholesky", tol=1e-12)
    tree = DecisionTreeClassifier(max_depth=3, min_samples_leaf=20, random_state=0)
    counts = pd.get_dummies(frame[["month", "poutcome"]], dtype=float)
    normal, independent = stats.kstest(z.age, "norm"), stats.chi2_contingency(pd.crosstab(y, frame.poutcome))
    return {
        "bank_classes": [
            *measures(logistic, x),
            *measures(OneVsRestClassifier(logistic), x),
            *measures(MultinomialNB(), counts),
            *measures(tree, counts),
        ],
        "bank_tests": [
            normal.statistic,
            stats.chisquare(frame.poutcome.value_counts()).statistic,
            independent.statistic,
        ],
    }


def housing() -> Figures:
    x = pd.read_parquet(DATA / "housing/california_housing.parquet.brotli")
    y, is_test = x.pop("MedHouseVal"), x.Population % 4 == 0
    model = lightgbm.LGBMRegressor(verbose=-1, n_jobs=1).fit(x[~is_test], y[~is_test])
    return {"housing_rmse": metrics.root_mean_squared_error(y[is_test], model.predict(x[is_test]))}


def libsvm(name: str) -> tuple[Any, Any]:
    x, y = load_svmlight_file(str(DATA / "libsvm" / name), n_features=123, zero_based=False)
    return x.toarray(), y


def a9a() -> Figures:
    (x, y), (x_test, y_test) = libsvm("a9a"), libsvm("a9at")
    # svm_train's default penalty on so few rows.
    svm = SVC(kernel="linear", C=1 / (0.01 * len(y))).fit(x, y)
    return {
        "a9a_svm_auc": metrics.roc_auc_score(y_test, svm.decision_function(x_test)),
        "a9a_naive_bayes_auc": metrics.roc_auc_score(y_test, MultinomialNB().fit(x, y).predict_proba(x_test)[:, 1]),
    }


def talkingdata() -> Figures:
    frame = pd.read_csv(DATA / "talkingdata/train_sample.csv.gz")
    x, y, is_test = frame[["app", "channel"]].astype(str), frame.is_attributed, frame.click_time >= "2017-11-09"
    scores = one_hot_scores(x[~is_test], x[is_test], y[~is_test], y[is_test])
    return {"talkingdata_best_auc": max(auc for auc, _ in scores.values())}


def segments() -> Figures:
    frame = pd.read_csv(DATA / "bank/bank-full.csv", sep=";")
    z = stats.zscore(frame[BANK_NUMBERS].to_numpy(float), ddof=1)
    models = [method(4, n_init=10, tol=0, random_state=0).fit(z) for method in [KMeans, BisectingKMeans]]
    groupings = [frame.age // 20, frame.pdays >= 0]
    return {
        "kmeans_losses": [model.inertia_ for model in models],
        "silhouettes": [metrics.silhouette_score(z, clusters, metric="sqeuclidean") for clusters in groupings],
    }


def recommender() -> Figures:
    """The test RMSE of the mean and biases, and the NDCG@10 of the items with most ratings of 4 or more."""
    frame = pd.read_csv(HERE.parents[1] / "data/ratings.csv")
    is_test = (frame.user_id + frame.product_id.str[1:].astype(int)) % 5 == 0

    def known(rows: Any) -> tuple[Any, Any]:
        train = rows[~is_test[rows.index]]
        is_known = rows.user_id.isin(train.user_id) & rows.product_id.isin(train.product_id)
        return train, rows[is_test[rows.index] & is_known]

    train, test = known(frame)
    ids, mean = pd.get_dummies(frame[["user_id", "product_id"]].astype(str), dtype=float), train.rating.mean()
    biases = Ridge(5, fit_intercept=False).fit(ids.loc[train.index], train.rating - mean)
    rmse = metrics.root_mean_squared_error(test.rating, mean + biases.predict(ids.loc[test.index]))
    seen, wanted = (pd.crosstab(rows.user_id, rows.product_id) for rows in known(frame[frame.rating >= 4]))
    scores = (seen.sum() * (1 - seen)).loc[wanted.index]
    ndcg = metrics.ndcg_score(wanted.reindex(columns=seen.columns, fill_value=0), scores, k=10)
    return {"recommender_baselines": [rmse, ndcg]}


def report(name: str, encoding: str, **dialect: str) -> Any:
    """pandas is told the dialect that ctrsql has to detect: two titles above the table, and a total below it."""
    lines = (DATA / "exports" / name).read_text(encoding=encoding).splitlines()
    return pd.read_csv(io.StringIO("\n".join(lines[2:-1])), **dialect)


def share(percentage: str) -> float:
    return round(float(percentage.removesuffix("%").replace(",", ".")) / 100, 10)


def reading() -> Figures:
    english = report("google_ads_campaign_utf16.csv", "utf-16", sep="\t", thousands=",")
    portuguese = report("google_ads_campaign_ptbr.csv", "utf-8", decimal=",")
    days = pd.read_csv(DATA / "exports/ab_control_group_semicolon.csv", sep=";", parse_dates=["Date"], dayfirst=True)
    # For each file, the column that the test sums.
    summed = {
        **{f"criteo/{name}": click_log(f"criteo/{name}").label for name in ["train.txt", "test.txt", "day_0"]},
        **{f"avazu/{name}": click_log(f"avazu/{name}").click for name in ["train", "test.gz"]},
        **{f"libsvm/{name}": pd.Series(libsvm(name)[1] == 1) for name in ["a9a", "a9at"]},
        "criteo/unlabelled.txt": click_log("criteo/unlabelled.txt").C1.notna(),
        "criteo/pandas_export.csv": pd.read_csv(DATA / "criteo/pandas_export.csv").label,
        "bank/bank-full.csv": pd.read_csv(DATA / "bank/bank-full.csv", sep=";").y == "yes",
        "housing/california_housing.parquet.brotli": pd.read_parquet(DATA / "housing").Latitude.notna(),
        "exports/google_ads_campaign_utf16.csv": english.Clicks,
        "exports/google_ads_campaign_ptbr.csv": portuguese.Cliques,
        "exports/ab_control_group_semicolon.csv": days["# of Website Clicks"],
    }
    english["CTR"], portuguese["CTR"] = english.CTR.map(share), portuguese.CTR.map(share)
    first_rows = {
        "google_ads_campaign_utf16": english.loc[0, ["Impr.", "CTR", "Cost", "Search impr. share"]],
        "google_ads_campaign_ptbr": portuguese.loc[0, ["Orçamento", "CTR", "CPC méd."]],
        "ab_control_group_semicolon": [(days.Date[0] + pd.Timedelta(days=1)).date()],
    }
    return {
        "file_counts": {name: f"{len(cells)}|{cells.astype(float).sum():.0f}" for name, cells in summed.items()},
        "report_rows": {name: "|".join(map(str, row)) for name, row in first_rows.items()},
    }


if __name__ == "__main__":
    figures = avazu() | criteo() | bank() | bank_classes() | housing() | a9a() | talkingdata() | reading()
    figures |= segments() | recommender()
    lines = [f'  "{name}": {json.dumps(value, default=lambda v: v.tolist())}' for name, value in figures.items()]
    (HERE / "figures.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
