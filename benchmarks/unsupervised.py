"""k-means, LDA and ALS beside Spark, scikit-learn and implicit, on synthetic data with a planted structure.

Each contestant trains on rows that are in memory already, and one function measures the quality of all. Run as a
script, as in `unsupervised.py kmeans ctrsql 1000000`, it does one contestant's job.
"""

import json
import os
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import logs
from measure import THREADS, Run, median_of, print_table, stages, text, timed
from peers import Report, start_spark

MOST_ROWS = 1_000_000
K = 10
DIMENSIONS = 20
WORDS, DOCUMENT_WORDS = 2000, 20
RATINGS_PER_USER, ITEMS, RANKED_USERS = 40, 3000, 3000

# A time, and what the job's measure takes.
Result = tuple[float, Any]


def write(path: Path, **columns: Any) -> None:
    from pyarrow import parquet, table

    parquet.write_table(table(columns), path)


def read(path: Path | str) -> Any:
    from pyarrow import parquet

    return parquet.read_table(path)


def clocked(work: Callable[[], Any]) -> Result:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def ours(rows: str, call: str, function: str) -> Result:
    """Trains on the query `rows`, and gives the rows of a table function of the model."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.parquet")
        steps = [f"CREATE TABLE m AS SELECT {call} AS model FROM t", f"COPY (FROM {function}) TO {text(path)}"]
        return stages(f"CREATE TABLE t AS {rows};", steps, 1)[0].seconds, read(path).to_pandas()


def cached_in_spark(rows: Any) -> Any:
    rows = rows.repartition(THREADS).cache()
    rows.count()
    return rows


def write_points(rows: int, path: Path) -> None:
    """Normal clusters of unequal sizes, which overlap."""
    import numpy

    random = numpy.random.default_rng(1)
    clusters = random.choice(K, rows, p=random.dirichlet([5] * K))
    points = 0.7 * random.normal(size=(K, DIMENSIONS))[clusters] + random.normal(size=(rows, DIMENSIONS))
    write(path, **{f"x{number}": column for number, column in enumerate(points.T)})


def mean_squared_distance(path: Path, centers: Any) -> float:
    from scipy.cluster.vq import vq

    return float((vq(read(path).to_pandas().to_numpy(), centers)[1] ** 2).mean())


def kmeans_ctrsql(path: Path) -> Result:
    rows = f"SELECT vector(*) AS v FROM {text(path)}"
    seconds, centers = ours(rows, f"kmeans_train(v, {{k: {K}}})", "cluster_centers(m)")
    return seconds, centers.pivot(index="cluster", columns="index", values="value").to_numpy()


def kmeans_scikit_learn(starts: int, path: Path) -> Result:
    from numpy import ascontiguousarray
    from sklearn.cluster import KMeans

    points = ascontiguousarray(read(path).to_pandas().to_numpy())
    return clocked(lambda: KMeans(K, n_init=starts, random_state=0).fit(points).cluster_centers_)


def kmeans_spark(path: Path) -> Result:
    from numpy import array
    from pyspark.ml.clustering import KMeans
    from pyspark.ml.feature import VectorAssembler

    rows = start_spark().read.parquet(str(path))
    assembler = VectorAssembler(inputCols=rows.columns, outputCol="features")
    rows = cached_in_spark(assembler.transform(rows).select("features"))
    return clocked(lambda: array(KMeans(k=K, seed=0).fit(rows).clusterCenters()))


def planted_topics() -> Any:
    import numpy

    return numpy.random.default_rng(2).dirichlet([0.05] * WORDS, K)


def write_documents(rows: int, path: Path) -> None:
    """Short documents from LDA's own model, as the indices and counts of their words."""
    import numpy
    from pyarrow import ListArray
    from scipy.sparse import coo_matrix

    random = numpy.random.default_rng(3)
    lengths = random.multinomial(DOCUMENT_WORDS, random.dirichlet([1 / K] * K, rows))
    documents = [numpy.repeat(numpy.arange(rows), of_topic) for of_topic in lengths.T]
    words = [
        random.choice(WORDS, len(these), p=topic) for these, topic in zip(documents, planted_topics(), strict=True)
    ]
    cells = numpy.concatenate(documents), numpy.concatenate(words)
    counts = coo_matrix((numpy.ones(len(cells[0])), cells), shape=(rows, WORDS)).tocsr()
    as_lists = partial(ListArray.from_arrays, counts.indptr)
    write(path, words=as_lists(counts.indices.astype("int32")), counts=as_lists(counts.data))


def distance_from_planted(_path: Path, topics: Any) -> float:
    """The mean total variation distance, with the topics matched as well as they can be."""
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    distances = cdist(topics / topics.sum(axis=1, keepdims=True), planted_topics(), "cityblock") / 2
    return float(distances[linear_sum_assignment(distances)].mean())


def lda_ctrsql(path: Path) -> Result:
    rows = f"SELECT sparse_vector({WORDS}, words, counts) AS v FROM {text(path)}"
    seconds, terms = ours(rows, f"lda_train(v, {{k: {K}}})", f"topic_terms(m, {{top: {WORDS}}})")
    topics = terms.pivot(index="topic", columns="index", values="weight")
    return seconds, topics.reindex(columns=range(WORDS), fill_value=0).to_numpy()


def lda_scikit_learn(path: Path) -> Result:
    """One online pass, where its default is ten batch passes."""
    from scipy.sparse import csr_matrix
    from sklearn.decomposition import LatentDirichletAllocation

    words, counts = (column.combine_chunks() for column in read(path).columns)
    matrix = csr_matrix((counts.values, words.values, words.offsets), shape=(len(words), WORDS))
    model = LatentDirichletAllocation(K, batch_size=8192, total_samples=len(words), n_jobs=THREADS, random_state=0)
    return clocked(lambda: model.partial_fit(matrix).components_)


def lda_spark(path: Path) -> Result:
    """Its defaults: 20 online steps on 5% of the rows each."""
    from pyspark.ml.clustering import LDA
    from pyspark.ml.linalg import VectorUDT
    from pyspark.sql.types import StructType

    session = start_spark()
    with tempfile.TemporaryDirectory() as folder:
        vector = f"struct(0Y AS type, {WORDS} AS size, words AS indices, counts AS values) AS features"
        session.read.parquet(str(path)).selectExpr(vector).write.mode("overwrite").parquet(folder)
        rows = cached_in_spark(session.read.schema(StructType().add("features", VectorUDT())).parquet(folder))
        return clocked(lambda: LDA(k=K, seed=0).fit(rows).topicsMatrix().toArray().T)


def write_ratings(rows: int, path: Path) -> None:
    """Users choose popular items that suit them, and rate them with noise. A further tenth of rows is for the test."""
    import numpy

    random, chosen = numpy.random.default_rng(4), RATINGS_PER_USER + RATINGS_PER_USER // 10
    users, items = (random.normal(size=(count, K)) / 2 for count in [rows // RATINGS_PER_USER, ITEMS])
    popularity = random.normal(size=ITEMS)

    def choose(some: Any) -> Any:
        appeal = 2 * some @ items.T + popularity + random.gumbel(size=(len(some), ITEMS))
        return random.permuted(numpy.argpartition(-appeal, chosen)[:, :chosen], axis=1)

    item = numpy.concatenate([choose(some) for some in numpy.array_split(users, 50)]).ravel()
    user = numpy.repeat(numpy.arange(len(users)), chosen)
    biases = random.normal(size=len(users))[user] + random.normal(size=ITEMS)[item]
    rating = 3 + (users[user] * items[item]).sum(axis=1) + biases / 3 + random.normal(size=len(user)) / 2
    is_test = numpy.arange(len(user)) % chosen >= RATINGS_PER_USER
    order = random.permutation(len(user))
    write(path, person=user[order], item=item[order], rating=rating[order], is_test=is_test[order])


def by_id(ids: Any, vectors: Any, count: int) -> Any:
    """A matrix with a row for each id. An item that nobody rated has zeros."""
    import numpy

    matrix = numpy.zeros((count, len(vectors[0])))
    matrix[numpy.asarray(ids, int)] = vectors
    return matrix


def test_rmse(path: Path, factors: Any) -> float:
    rows = read(path).to_pandas()
    test = rows[rows.is_test & rows.item.isin(rows.item[~rows.is_test])]
    errors = (factors[0][test.person] * factors[1][test.item]).sum(axis=1) - test.rating
    return float((errors**2).mean() ** 0.5)


def test_ndcg(path: Path, factors: Any) -> float:
    import numpy
    from sklearn.metrics import ndcg_score

    rows = read(path).to_pandas().query(f"person < {RANKED_USERS}")
    scores = factors[0][:RANKED_USERS] @ factors[1].T
    relevance = numpy.zeros_like(scores)
    relevance[rows.person, rows.item] = rows.is_test
    scores[rows.person[~rows.is_test], rows.item[~rows.is_test]] = scores.min()
    return float(ndcg_score(relevance, scores, k=10, ignore_ties=True))


def als_ctrsql(is_implicit: bool, path: Path) -> Result:
    call = "als_train(person, item, 1, {implicit: true})" if is_implicit else "als_train(person, item, rating)"
    seconds, cells = ours(f"SELECT * FROM {text(path)} WHERE NOT is_test", call, "als_factors(m)")
    cells["one"] = 1.0
    sides = []
    for side, biases in [("user", ["bias", "one"]), ("item", ["one", "bias"])]:
        table = cells[cells.side == side].pivot(index=["id", *biases], columns="factor", values="value")
        table = table.reset_index(biases)
        sides.append(by_id(table.index.astype(int), table.to_numpy(), max(len(table), ITEMS)))
    return seconds, sides


def als_spark(is_implicit: bool, path: Path) -> Result:
    from pyspark.ml.recommendation import ALS

    rows = start_spark().read.parquet(str(path)).where("NOT is_test")
    rows = cached_in_spark(rows.selectExpr("person AS user", "item", f"{1.0 if is_implicit else 'rating'} AS rating"))
    blocks = {"numUserBlocks": THREADS, "numItemBlocks": THREADS}
    seconds, model = clocked(lambda: ALS(rank=K, implicitPrefs=is_implicit, seed=0, **blocks).fit(rows))
    sides = [list(zip(*side.collect(), strict=True)) for side in [model.userFactors, model.itemFactors]]
    return seconds, [by_id(ids, vectors, max(len(ids), ITEMS)) for ids, vectors in sides]


def als_implicit(path: Path) -> Result:
    """With Spark's confidence of 2 for an event. Its time leaves out making the matrix."""
    from implicit.als import AlternatingLeastSquares
    from numpy import ones
    from scipy.sparse import csr_matrix
    from threadpoolctl import threadpool_limits

    threadpool_limits(1, "blas")
    rows = read(path).to_pandas().query("not is_test")
    matrix = csr_matrix((ones(len(rows), "float32"), (rows.person, rows.item)), shape=(rows.person.max() + 1, ITEMS))
    model = AlternatingLeastSquares(K, alpha=2, num_threads=THREADS, random_state=0)
    return clocked(lambda: model.fit(matrix, show_progress=False))[0], [model.user_factors, model.item_factors]


@dataclass(frozen=True)
class Contest:
    title: str
    write: Callable[[int, Path], None]
    measure_name: str
    measure: Callable[[Path, Any], float]
    jobs: dict[str, Callable[[Path], Result]]


CONTESTS = {
    "kmeans": Contest(
        f"{K} clusters of {DIMENSIONS} numbers",
        write_points,
        "mean squared distance",
        mean_squared_distance,
        {
            "ctrsql": kmeans_ctrsql,
            "scikit-learn": partial(kmeans_scikit_learn, 1),
            "scikit-learn, 10 starts": partial(kmeans_scikit_learn, 10),
            "Spark": kmeans_spark,
        },
    ),
    "lda": Contest(
        f"{K} topics in documents of {DOCUMENT_WORDS} words",
        write_documents,
        "distance from the planted topics",
        distance_from_planted,
        {"ctrsql": lda_ctrsql, "scikit-learn": lda_scikit_learn, "Spark": lda_spark},
    ),
    "ratings": Contest(
        f"ALS of rank {K} on ratings",
        write_ratings,
        "test RMSE",
        test_rmse,
        {"ctrsql": partial(als_ctrsql, False), "Spark": partial(als_spark, False)},
    ),
    "events": Contest(
        f"ALS of rank {K} on implicit feedback",
        write_ratings,
        "test NDCG@10",
        test_ndcg,
        {"ctrsql": partial(als_ctrsql, True), "implicit": als_implicit, "Spark": partial(als_spark, True)},
    ),
}


def job(name: str, contestant: str, rows: int) -> Report:
    contest = CONTESTS[name]
    data = contest.write.__name__.removeprefix("write_")
    path = logs.cached(f"{data}-{rows}.parquet", partial(contest.write, rows))
    seconds, model = contest.jobs[contestant](path)
    return {"seconds": seconds, "quality": contest.measure(path, model)}


def in_own_process(name: str, contestant: str, rows: int) -> Run:
    run = timed([sys.executable, __file__, name, contestant, str(rows)])
    return Run(run.value("seconds"), run.peak_megabytes, run.rows)


def beside_peers(names: list[str], rows: int, repeats: int) -> None:
    """Only ctrsql's runs are repeated, since the peers' are long."""
    rows = min(rows, MOST_ROWS)
    for name in names:
        contest, runs = CONTESTS[name], {}
        for who in contest.jobs:
            [runs[who]] = median_of(repeats if who == "ctrsql" else 1, partial(in_own_process, name, who, rows))
        table = [
            [who, f"{run.seconds:.2f}", f"{run.seconds / runs['ctrsql'].seconds:.1f}", f"{run.value('quality'):.4f}"]
            for who, run in runs.items()
        ]
        print_table(f"{contest.title}, {rows:,} rows", ["who", "seconds", "ratio", contest.measure_name], table)


if __name__ == "__main__":
    os.environ |= {"SPARK_LOCAL_IP": "127.0.0.1", "OMP_NUM_THREADS": str(THREADS)}
    print(json.dumps(job(sys.argv[1], sys.argv[2], int(sys.argv[3]))))
