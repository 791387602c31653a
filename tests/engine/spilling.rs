//! Joins, sorts and windows past the memory limit give the rows of stock DataFusion with no limit.

use ctrsql::Engine;
use ctrsql::datafusion::prelude::SessionContext;

use super::{error, rows, value};
use crate::support::cells;

/// `k` has many values, `g` has three, and both have NULLs. Each `x` is a sum of powers of two, so sums are exact.
fn table(name: &str, rows: usize, seed: usize) -> String {
    let mixed = |prime: usize, count: usize| {
        format!("((value * value * {prime} + {seed} * value) % 1000003 % {count})")
    };
    format!(
        "CREATE VIEW {name} AS SELECT value AS id, nullif(greatest({}, 200), 200) AS k, nullif({}, 0) AS g, {} AS t,
                nullif({}, 0) / 4.0 AS x, repeat('text', 40) || {} AS s FROM range({rows})",
        mixed(31, 2000),
        mixed(37, 4),
        mixed(41, 900),
        mixed(43, 9),
        mixed(47, 300),
    )
}

struct Engines {
    limited: Engine,
    stock: SessionContext,
}

impl Engines {
    async fn new(threads: usize) -> Self {
        let limited = Engine::builder().threads(threads).memory_limit(2 << 20).build().unwrap();
        limited.query("SET datafusion.execution.batch_size = 256").await.unwrap();
        let stock = SessionContext::new();
        for create in [table("a", 6000, 1), table("b", 5000, 2)] {
            limited.query(&create).await.unwrap();
            stock.sql(&create).await.unwrap();
        }
        Self { limited, stock }
    }

    /// Checks the rows, and that `operator` spilled.
    async fn compare(&self, query: &str, operator: &str) {
        self.compare_with(query, query, operator).await;
    }

    async fn compare_with(&self, query: &str, stock_query: &str, operator: &str) {
        let mut expected = cells(&self.stock.sql(stock_query).await.unwrap().collect().await.unwrap());
        let mut found = rows(&self.limited, query).await;
        if !query.ends_with("id") {
            expected.sort();
            found.sort();
        }
        assert!(found == expected, "{query}");
        let plan = rows(&self.limited, &format!("EXPLAIN ANALYZE {query}")).await.remove(0).remove(1);
        let spilled = |line: &str| line.contains("spill_count=") && !line.contains("spill_count=0");
        assert!(plan.lines().any(|line| line.contains(operator) && spilled(line)), "{query}\n{plan}");
        assert_eq!(self.limited.context().runtime_env().memory_pool.reserved(), 0);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn every_kind_of_join_spills() {
    for (threads, broadcast_rows) in [(1, 0), (3, 0), (2, 1_000_000_000)] {
        let engines = Engines::new(threads).await;
        for setting in ["threshold", "threshold_rows"] {
            let set =
                format!("SET datafusion.optimizer.hash_join_single_partition_{setting} = {broadcast_rows}");
            engines.limited.query(&set).await.unwrap();
        }
        for kind in ["INNER", "LEFT", "RIGHT", "FULL"] {
            let query =
                format!("SELECT a.id, b.id, a.s < b.s FROM a {kind} JOIN b ON a.k = b.k AND a.x < b.x");
            engines.compare(&query, "GraceJoin").await;
        }
        for condition in [
            "EXISTS (SELECT 1 FROM b WHERE a.k = b.k AND a.s < b.s)",
            "NOT EXISTS (SELECT 1 FROM b WHERE a.k = b.k AND a.s < b.s)",
            "(x = 1 OR EXISTS (SELECT 1 FROM b WHERE a.k = b.k AND a.s < b.s))",
            "s || k NOT IN (SELECT s || k FROM b WHERE k IS NOT NULL)",
        ] {
            engines.compare(&format!("SELECT id, s FROM a WHERE {condition}"), "GraceJoin").await;
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_spilled_join_keeps_the_order_that_its_plan_promised() {
    let engines = Engines::new(1).await;
    engines.limited.query("SET datafusion.optimizer.join_reordering = false").await.unwrap();
    let query = "SELECT b.id, a.s < b.s FROM a RIGHT JOIN b ON a.id = b.k ORDER BY b.id";
    assert!(!super::plan(&engines.limited, query).await.contains("SortExec"));
    engines.compare(query, "GraceJoin").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn not_in_heeds_nulls_when_it_spills() {
    let Engines { limited, .. } = Engines::new(2).await;
    let count =
        |right: &str| format!("SELECT count(s) FROM a WHERE k NOT IN (SELECT k FROM b WHERE {right})");
    assert_eq!(value(&limited, &count("true")).await, "0");
    assert_eq!(value(&limited, &count("x < 0")).await, "6000");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_key_that_is_too_common_on_both_sides_is_refused_unless_it_is_only_looked_up() {
    let Engines { limited, .. } = Engines::new(1).await;
    let big = "(SELECT value % 2 AS k, repeat('x', 500) || value AS s FROM range(20000))";
    let join = format!("SELECT max(a.s || b.s) FROM {big} AS a JOIN {big} AS b USING (k)");
    assert!(error(&limited, &join).await.contains("a join needs"));
    let lookup = format!("SELECT count(s) FROM {big} AS a WHERE k IN (SELECT k FROM {big} AS b)");
    assert_eq!(value(&limited, &lookup).await, "20000");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sort_merges_its_runs() {
    let engines = Engines::new(2).await;
    for order in ["s DESC, k NULLS FIRST", "x DESC NULLS LAST, [g, t]"] {
        engines.compare(&format!("SELECT * FROM a ORDER BY {order}, id"), "RadixSort").await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn windows_agree_over_small_partitions_and_spilled_ones() {
    let (engines, mut random) = (Engines::new(2).await, fastrand::Rng::with_seed(5));
    // The first has one large partition among small ones.
    for partition in ["PARTITION BY greatest(t, 600)", ""] {
        let mut compare = async |calls: &str, order: &str, units: &str| {
            let (start, end) = (random.usize(..6), random.usize(..6));
            let frame = if units.is_empty() {
                String::new()
            } else {
                format!("{units} BETWEEN {start} PRECEDING AND {end} FOLLOWING")
            };
            let calls = calls.replace("OVER", &format!("OVER ({partition} {order} {frame})"));
            engines.compare(&format!("SELECT id, s, {calls} FROM a"), "BatchWindow").await;
        };
        compare("avg(x) OVER, count(*) FILTER (WHERE g = 1) OVER, max(s) OVER, cume_dist() OVER", "", "")
            .await;
        compare(
            "rank() OVER, dense_rank() OVER, percent_rank() OVER, cume_dist() OVER, sum(k) OVER",
            "ORDER BY k DESC",
            "",
        )
        .await;
        compare("row_number() OVER, ntile(7) OVER, lag(s) OVER, lead(k, 3, -1) OVER", "ORDER BY k, id", "")
            .await;
        compare(
            "sum(x) OVER, min(k) OVER, nth_value(k, 2) OVER, last_value(g) IGNORE NULLS OVER",
            "ORDER BY k, id",
            "ROWS",
        )
        .await;
        compare("sum(t) OVER, count(g) OVER", "ORDER BY k DESC", "RANGE").await;
        compare("max(x) OVER", "ORDER BY k", "GROUPS").await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_asof_join_spills() {
    let engines = Engines::new(2).await;
    // A few right rows stay in memory while the left ones spill. Many are sorted with them.
    for (right, (operator, nearest)) in [
        ("id % 20 = 0", (">=", "max")),
        ("id % 20 = 0", ("<", "min")),
        ("true", (">", "max")),
        ("true", ("<=", "min")),
    ] {
        let join =
            format!("LEFT JOIN (SELECT * FROM b WHERE {right}) AS b ON a.k = b.k AND a.t {operator} b.t");
        let query = format!("SELECT a.id, a.s, b.t, length(b.s) > 0 FROM a ASOF {join}");
        let plain =
            format!("SELECT a.id, a.s, {nearest}(b.t), max(length(b.s)) > 0 FROM a {join} GROUP BY 1, 2");
        engines.compare_with(&query, &plain, "AsOfLookup").await;
    }
    let limited = engines.limited;
    // Each id finds the multiple of 7 at or below it.
    let query = "SELECT count(a.s), count(*) FILTER (WHERE b.id = a.id - a.id % 7)
                 FROM a ASOF JOIN (SELECT * FROM a WHERE id % 7 = 0) AS b ON a.id >= b.id";
    assert_eq!(rows(&limited, query).await, [["6000", "6000"]]);
}

/// A copy for each row would be gigabytes, which the limit refuses or the spill shows.
#[tokio::test(flavor = "multi_thread")]
async fn a_joined_model_is_not_copied_for_each_row() {
    let engine = Engine::builder().threads(2).memory_limit(16 << 20).on_warning(|_| {}).build().unwrap();
    let script = "SET datafusion.execution.batch_size = 512;
                  CREATE TABLE m AS SELECT value % 2 AS part, logreg_train(hash_features({id: value::VARCHAR}), value % 3 = 0,
                                           {solver: 'online'}) AS model FROM range(4000) GROUP BY 1;
                  CREATE VIEW t AS SELECT value, repeat('x', 300) || value AS s, model
                                   FROM range(40000) JOIN m ON value % 2 = part";
    engine.query(script).await.unwrap();
    assert!(
        value(&engine, "SELECT min(length(encode(model.payload, 'hex'))) FROM m")
            .await
            .parse::<usize>()
            .unwrap()
            > 20_000
    );
    let scored = "count(predict(model, hash_features({id: value::VARCHAR})))";
    for (query, expected) in [
        (format!("SELECT {scored} FROM t GROUP BY model LIMIT 1"), 20_000),
        ("SELECT count(DISTINCT model) FROM t".to_owned(), 2),
        ("SELECT count(*) FROM (SELECT 1 FROM t GROUP BY ROLLUP (model, value % 5))".to_owned(), 13),
        (format!("SELECT {scored} FROM (SELECT DISTINCT model, value, s FROM t)"), 40_000),
        (
            format!(
                "SELECT {scored} FROM (SELECT value % 3000 AS value, first_value(model) AS model FROM t
                                       WHERE value < 6000 GROUP BY 1)"
            ),
            3000,
        ),
        (
            format!(
                "SELECT {scored} FROM (SELECT value % 3000 AS value, max_by(model, s) FILTER (WHERE value % 3 = 0) AS model,
                                              any_value(model) AS other FROM t WHERE value < 6000 GROUP BY 1) WHERE other IS NOT NULL"
            ),
            1000,
        ),
        (
            format!(
                "SELECT {scored} FROM (SELECT *, lag(s) OVER (PARTITION BY model ORDER BY s) AS l FROM t) WHERE l < s"
            ),
            39_998,
        ),
        (
            format!(
                "SELECT {scored} FROM (SELECT t.* FROM t JOIN t AS u ON t.s = u.s AND t.model = u.model)"
            ),
            40_000,
        ),
        (format!("SELECT {scored} FROM (SELECT * FROM t ORDER BY s DESC LIMIT 100)"), 100),
    ] {
        assert_eq!(value(&engine, &query).await, expected.to_string(), "{query}");
        let plan = rows(&engine, &format!("EXPLAIN ANALYZE {query}")).await.remove(0).remove(1);
        let mut spills =
            plan.split("spilled_bytes=").skip(1).filter_map(|rest| rest.split([',', ']']).next());
        assert!(
            !spills.any(|size| size.ends_with("GB") || size.ends_with("MB") && size.find('.') > Some(2)),
            "{plan}"
        );
    }
}

/// The outer join has no left rows in one partition, and so never reads that partition of the subquery's join.
#[tokio::test(flavor = "multi_thread")]
async fn a_join_does_not_wait_for_a_partition_that_is_never_read() {
    let engine = Engine::builder().threads(2).build().unwrap();
    let script = "SET datafusion.optimizer.enable_join_dynamic_filter_pushdown = true;
        CREATE TABLE imp (id BIGINT); INSERT INTO imp VALUES (2), (2), (NULL);
        CREATE TABLE clk (id BIGINT, visitor BIGINT, ms INT); INSERT INTO clk VALUES (3, 4, 2), (3, 4, 2), (1, -1, 1);
        CREATE TABLE ads (seq BIGINT NOT NULL, id INT); INSERT INTO ads VALUES (0, 2), (1, 0), (2, 7), (3, 2), (4, -1);
        CREATE VIEW unsold AS SELECT imp.id FROM imp ANTI JOIN ads ON imp.id = ads.seq";
    engine.query(script).await.unwrap();
    let query = "SELECT clk.id, (SELECT clk.id FROM unsold JOIN ads USING (id) WHERE clk.visitor = ads.seq ORDER BY 1 DESC LIMIT 1) AS x
                 FROM clk RIGHT JOIN unsold ON clk.ms <= unsold.id AND (clk.id < unsold.id OR clk.id = unsold.id)";
    assert_eq!(rows(&engine, query).await.len(), 1);
}
