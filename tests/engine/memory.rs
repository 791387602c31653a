//! Cached tables within the memory limit.

use ctrsql::Engine;
use ctrsql::datafusion::execution::memory_pool::MemoryLimit;

use super::{error, plan, rows, value};

const LIMIT: usize = 4 << 20;

fn reserved(engine: &Engine) -> usize {
    engine.context().runtime_env().memory_pool.reserved()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_spilled_table_has_the_rows_of_its_query() {
    let engine = Engine::builder().threads(3).memory_limit(LIMIT).build().unwrap();
    assert!(matches!(engine.context().runtime_env().memory_pool.memory_limit(), MemoryLimit::Finite(LIMIT)));
    let query = "SELECT value AS id, nullif(value % 7, 0) AS gap, ('a long enough text ' || value)::VARCHAR AS text,
                        {list: [value, 1], level: arrow_cast((value / 999)::VARCHAR, 'Dictionary(Int32, Utf8)')} AS s
                 FROM range(50000)";
    engine.query(&format!("CREATE TABLE t AS {query}")).await.unwrap();
    assert!((1..=LIMIT * 2 / 5).contains(&reserved(&engine)));
    assert!(!plan(&engine, "SELECT * FROM t").await.contains("spilled_rows=0"));

    let (mut stored, mut expected) = (rows(&engine, "SELECT * FROM t").await, rows(&engine, query).await);
    stored.sort();
    expected.sort();
    assert!(stored == expected);

    engine.query("INSERT INTO t SELECT * FROM t; DELETE FROM t WHERE id >= 40000").await.unwrap();
    assert_eq!(value(&engine, "SELECT sum(id) FROM t").await, (40_000u64 * 39_999).to_string());
    engine.query("DROP TABLE t").await.unwrap();
    assert_eq!(reserved(&engine), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn shared_buffers_count_once_and_slices_pin_nothing() {
    let engine = Engine::builder().threads(1).build().unwrap();
    let create =
        "CREATE TABLE t AS SELECT value AS x, repeat('x', 100 + value % 2)::VARCHAR AS s FROM range(8000)";
    engine.query(create).await.unwrap();
    let one_copy = reserved(&engine);
    assert!(one_copy >= 8000 * 108);
    engine.query("CREATE TABLE same AS SELECT * FROM t").await.unwrap();
    assert!(reserved(&engine) < one_copy + 2000);

    engine.query("CREATE TABLE few AS SELECT * FROM t LIMIT 3; DROP TABLE t; DROP TABLE same").await.unwrap();
    assert!(reserved(&engine) < 3000, "{}", reserved(&engine));
    assert_eq!(value(&engine, "SELECT sum(length(s)) FROM few").await, "301");
}

#[tokio::test(flavor = "multi_thread")]
async fn any_split_of_a_scan_gives_each_row_once() {
    let mut random = fastrand::Rng::with_seed(7);
    for _ in 0..8 {
        let (threads, count) = (random.usize(2..9), random.u64(9000..40_000));
        let engine = Engine::builder().threads(threads).build().unwrap();
        engine.query(&format!("CREATE TABLE t AS SELECT value AS x FROM range({count})")).await.unwrap();
        let sum = "SELECT sum(x * x) FROM t";
        assert!(plan(&engine, sum).await.contains(&format!("partitions={threads}")));
        assert_eq!(value(&engine, sum).await, ((count - 1) * count * (2 * count - 1) / 6).to_string());
        let skipped = random.u64(0..count);
        assert_eq!(
            value(&engine, &format!("SELECT x FROM t LIMIT 1 OFFSET {skipped}")).await,
            skipped.to_string()
        );
        let first = format!("SELECT sum(x) FROM (SELECT x FROM t LIMIT {})", skipped + 1);
        assert_eq!(value(&engine, &first).await, (skipped * (skipped + 1) / 2).to_string());
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn work_that_cannot_spill_is_refused_with_the_mend() {
    let engine = Engine::builder().threads(1).memory_limit(1 << 20).build().unwrap();
    let message = error(&engine, "SELECT median(value) FROM range(1000000)").await;
    assert!(message.contains("raise --memory-limit"), "{message}");
}

#[tokio::test(flavor = "multi_thread")]
async fn sorting_and_grouping_spill_beside_a_spilled_table() {
    let engine = Engine::builder().threads(2).memory_limit(16 << 20).build().unwrap();
    let script = "CREATE TABLE t AS SELECT value AS id, md5(value::VARCHAR) AS key FROM range(250000);
                  CREATE TABLE sorted AS SELECT id, key FROM t ORDER BY id % 1000 DESC, id";
    engine.query(script).await.unwrap();
    assert_eq!(rows(&engine, "SELECT id FROM sorted LIMIT 2 OFFSET 249").await, [["249999"], ["998"]]);
    assert_eq!(value(&engine, "SELECT count(*) FROM (SELECT DISTINCT key FROM t)").await, "250000");
}
