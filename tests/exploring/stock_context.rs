//! The table functions on a `SessionContext` with no `Engine`, over each encoding of a column.

use std::sync::Arc;

use ctrsql::datafusion::arrow::array::{ArrayRef, Int64Array, StringArray};
use ctrsql::datafusion::arrow::compute::cast;
use ctrsql::datafusion::arrow::datatypes::DataType::{self, *};
use ctrsql::datafusion::prelude::{SessionConfig, SessionContext};

use crate::modelling::set_table;
use crate::support::cells;

pub fn context(batch_size: usize) -> SessionContext {
    let config = SessionConfig::new().with_target_partitions(3).with_batch_size(batch_size);
    let mut ctx = SessionContext::new_with_config(config);
    ctrsql::register(&mut ctx).unwrap();
    ctx
}

pub async fn run(ctx: &SessionContext, sql: &str) -> Vec<Vec<String>> {
    cells(&ctx.sql(sql).await.unwrap().collect().await.unwrap())
}

fn dictionary(values: DataType) -> DataType {
    Dictionary(Box::new(Int8), Box::new(values))
}

#[tokio::test(flavor = "multi_thread")]
async fn every_encoding_gives_the_same_rows() {
    let ctx = context(2);
    let long = "a text too long for its view";
    let texts: ArrayRef = Arc::new(StringArray::from(vec![Some(long), None, Some("é"), Some(long)]));
    for data_type in [Utf8, LargeUtf8, Utf8View, dictionary(Utf8)] {
        set_table(&ctx, vec![("Site", cast(&texts, &data_type).unwrap())], 2);
        let found = run(&ctx, "SELECT value, rows FROM histogram(t, site)").await;
        assert_eq!(found, [[long, "2"], ["é", "1"], ["(missing)", "1"]], "{data_type}");
    }
    let integers: ArrayRef = Arc::new(Int64Array::from(vec![Some(7), None, Some(1), Some(7)]));
    for data_type in
        [Int8, UInt64, Float32, Float64, Decimal128(10, 2), Decimal128(38, 10), dictionary(Int64)]
    {
        set_table(&ctx, vec![("x", cast(&integers, &data_type).unwrap())], 2);
        let found = run(&ctx, "SELECT missing, levels, mean, q25, mode FROM profile('t')").await;
        assert_eq!(found, [["1", "2", "5.0", "4.0", "7"]], "{data_type}");
        assert_eq!(run(&ctx, "SELECT correlation, rows FROM correlations(t)").await, [["1.0", "3"]]);
    }
}
