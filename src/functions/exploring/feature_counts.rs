use std::sync::Arc;

use ctrsql_learn::Host;
use ctrsql_learn::stats::level::KeyType;
use ctrsql_learn::stats::levels::Levels;
use ctrsql_learn::stats::reserve_or_refuse;
use ctrsql_learn::stats::value_counts::ValueCounts;
use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch, StringViewArray};
use datafusion::arrow::datatypes::DataType::{Float64, Int64, Utf8View};
use datafusion::common::{Result, exec_err};
use datafusion::logical_expr::LogicalPlan;

use crate::error::sql_error;
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::table::{Computation, Passes, TableCall, TableFunction};
use crate::values::{Layout, Vectors, is_vector};

/// An index, a name's view, a count and a share, and room for the lists to grow.
const BYTES_PER_FEATURE: usize = 56;

static DOC: FunctionDoc = FunctionDoc {
    name: "feature_counts",
    section: Section::Exploring,
    syntax: "feature_counts(table, features [, options])",
    description: "How often each feature of a column of vectors occurs, by ascending `index`: its `name` where the vector \
        knows it, the `rows` in which it is neither 0 nor missing, and their `share` of the vectors. A feature that \
        never occurs has no row.",
    options: &[option("min_count", "1", "leaves out the features that are in fewer rows")],
    example: "CREATE VIEW encoded AS SELECT hash_features(site_id, app_id) AS features FROM 'data/avazu_sample.csv';\n\
        SELECT rows, count(*) AS features FROM feature_counts(encoded, features) GROUP BY rows ORDER BY rows LIMIT 3;",
};

pub static FUNCTION: TableFunction = TableFunction { doc: &DOC, arguments: 2, plan };

fn plan(call: &TableCall) -> Result<Computation> {
    let source = call.source(0)?;
    let rule = "a vector, from hash_features, one_hot or vector";
    let position = source.typed(source.column(&call.args[1])?, "features", rule, is_vector)?;
    let min_count = call.options.or_default().integer("min_count", 1..=i64::MAX)?;
    let columns = [("index", Int64), ("name", Utf8View), ("rows", Int64), ("share", Float64)];
    Ok(Computation::new(&columns, (source.select(&[position])?, min_count), run))
}

struct Part {
    value_counts: ValueCounts,
    vectors: usize,
    layout: Option<Arc<Layout>>,
}

/// Indices of different layouts mean different things, and must not be added up.
fn check_same_layout(known: &mut Option<Arc<Layout>>, layout: &Arc<Layout>) -> Result<()> {
    match known.get_or_insert_with(|| Arc::clone(layout)).difference(layout) {
        Some(difference) => exec_err!("the vectors are not all alike: some {difference}"),
        None => Ok(()),
    }
}

impl Part {
    fn add(&mut self, batch: &RecordBatch) -> Result<()> {
        let vectors = Vectors::new(batch.column(0))?;
        vectors.layouts().iter().try_for_each(|layout| check_same_layout(&mut self.layout, layout))?;
        for vector in vectors.iter().flatten() {
            let counts = self.value_counts.column(0);
            for (index, _) in vector.entries().filter(|(_, value)| value.abs() > 0.0) {
                counts.add_number(index.into(), [1.0, 0.0]);
            }
            self.vectors += 1;
            // Vectors can be long, so a whole batch might add too much at once.
            self.value_counts.reserve_or_spill().map_err(sql_error)?;
        }
        Ok(())
    }
}

async fn run((plan, min_count): (LogicalPlan, i64), passes: Passes) -> Result<Vec<ArrayRef>> {
    let host = passes.runtime.host();
    let start = || Part { value_counts: ValueCounts::new(&host, 1), vectors: 0, layout: None };
    let parts = passes.fold(&plan, start, Part::add).await?;
    passes.compute(move || finish(&host, parts, min_count)).await
}

fn finish(host: &Arc<dyn Host>, parts: Vec<Part>, min_count: i64) -> Result<Vec<ArrayRef>> {
    let mut layout = None;
    parts.iter().flat_map(|part| &part.layout).try_for_each(|other| check_same_layout(&mut layout, other))?;
    let vectors: usize = parts.iter().map(|part| part.vectors).sum();
    let streams = parts.into_iter().map(|part| part.value_counts).collect();
    let mut counted =
        ValueCounts::finish(host, streams, &[KeyType::Unsigned], |_, levels| common(levels, min_count))
            .map_err(sql_error)?;
    let (indices, rows) = counted.pop().unwrap_or_default();
    let names = layout.as_ref().map(|layout| layout.names()).unwrap_or_default();
    let names: StringViewArray = indices.iter().map(|&index| names.get(&(index as u32)).copied()).collect();
    let shares = Float64Array::from_iter_values(rows.iter().map(|&rows| rows as f64 / vectors as f64));
    Ok(vec![
        Arc::new(Int64Array::from(indices)),
        Arc::new(names),
        Arc::new(Int64Array::from(rows)),
        Arc::new(shares),
    ])
}

/// The indices that are in `min_count` rows or more, and in how many.
fn common(levels: &Levels, min_count: i64) -> ctrsql_learn::Result<(Vec<i64>, Vec<i64>)> {
    let (mut indices, mut rows, mut lease) = (Vec::new(), Vec::new(), levels.new_lease());
    levels.try_walk(|level| {
        if level.weights[0] as i64 >= min_count {
            indices.push(level.key as i64);
            rows.push(level.weights[0] as i64);
        }
        reserve_or_refuse(
            &mut lease,
            rows.len() * BYTES_PER_FEATURE,
            "the features do not fit in memory; raise min_count",
        )
    })?;
    Ok((indices, rows))
}
