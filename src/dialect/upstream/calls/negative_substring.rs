//! DataFusion's `substr` with a negative start counts from before the text, as PostgreSQL does, while Spark and
//! DuckDB count from its end. The workaround is in `functions/spark/overloads.rs`, below this layer.

#[tokio::test]
async fn datafusion_still_counts_from_before_the_text() {
    let sql = "SELECT substr('abc', -1)";
    crate::dialect::upstream::stock::assert_fault(sql, "[abc]", "that part of spark_substr").await;
}
