use std::sync::Arc;

use ctrsql_learn::kmeans::Point;
use datafusion::arrow::array::{ArrayRef, Int64Array};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_datafusion_err};

use super::models::{check_first_argument, clustering};
use crate::functions::scoring::arguments::{bind, by_model_in};
use crate::functions::scoring::features_of;
use crate::functions::support::column_list::{EXCLUDE, INCLUDE};
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::scalar::{Batch, ScalarFunction};
use crate::values::{KMEANS, Vector};

static DOC: FunctionDoc = FunctionDoc {
    name: "predict_cluster",
    section: Section::Unsupervised,
    syntax: "predict_cluster(model, cols [, options])",
    description: "The number of a row's cluster, from 0, by a model from `kmeans_train`: the nearest center's, or for a \
        bisecting model the one that its splits lead to. It takes one vector or raw columns, as `predict` does. NULL if \
        the model or the vector is NULL.",
    options: &[INCLUDE, EXCLUDE],
    example: "CREATE TABLE t AS SELECT * FROM (VALUES (1), (2), (3), (10), (12)) AS t(x);\n\
        CREATE TABLE segments AS SELECT kmeans_train(vector(x), {k: 2}) AS model FROM t;\n\
        SELECT x, predict_cluster(model, t.*) AS cluster FROM t, segments ORDER BY x;",
};

pub static FUNCTION: ScalarFunction =
    ScalarFunction { doc: &DOC, bind: |call| bind(call, |_| Ok(())), returns: || DataType::Int64, run };

fn run(batch: &Batch) -> Result<ArrayRef> {
    check_first_argument(batch, KMEANS)?;
    by_model_in(batch, &batch.runtime.unsupervised, &DataType::Int64, |model, features| {
        let (clustering, mut point) = (clustering(model)?, Point::default());
        let mut cluster = |vector: Vector| {
            vector.check_complete(&model.layout)?;
            let cluster =
                clustering.cluster(&vector.as_row(0.0, 1.0), &mut point).map(|cluster| cluster as i64);
            cluster.ok_or_else(|| exec_datafusion_err!("a row's distances overflow; scale the features down"))
        };
        let vectors = features_of(model, features, None)?;
        let clusters = vectors.iter().map(|vector| vector.map(&mut cluster).transpose());
        Ok(Arc::new(clusters.collect::<Result<Int64Array>>()?))
    })
}
