use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, StringViewBuilder};
use datafusion::arrow::datatypes::DataType::{Int64, Utf8View};
use datafusion::common::Result;

use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::fitted_table::FittedTableFunction;
use crate::functions::support::runtime::Runtime;
use crate::values::{Payload, is_encoder};

static DOC: FunctionDoc = FunctionDoc {
    name: "vocabulary",
    section: Section::Inspecting,
    syntax: "vocabulary(table)",
    description: "A row for each feature of each encoder in a table, after that table's other columns: `index`, `name` \
        (the column), `value` (the level) and `count`. `value` is NULL for a column of values and for the index that \
        `unseen: 'keep'` adds. A cross joins its names, and its levels, with `^`.",
    options: &[],
    example: "CREATE TABLE fitted AS\nSELECT one_hot_fit(colour) AS encoder FROM (VALUES ('black'), ('tabby'), ('black')) AS t(colour);\n\
        SELECT * FROM vocabulary(fitted);",
};

pub static FUNCTION: FittedTableFunction = FittedTableFunction {
    doc: &DOC,
    noun: "encoder",
    takes: is_encoder,
    columns: &[("index", Int64), ("name", Utf8View), ("value", Utf8View), ("count", Int64)],
    rows: |runtime, payload, _| rows(runtime, payload),
};

fn rows(runtime: &Runtime, payload: Payload) -> Result<Vec<ArrayRef>> {
    let encoder = runtime.encoders.decode(payload)?;
    let (mut names, mut values) =
        (StringViewBuilder::new().with_deduplicate_strings(), StringViewBuilder::new());
    let mut counts = Vec::new();
    for group in &encoder.groups {
        for level in group.first_level..group.first_level + group.kept as usize {
            names.append_value(&group.name);
            values.append_option(
                (!group.is_value).then(|| String::from_utf8_lossy(encoder.levels.text(level))),
            );
            counts.push(encoder.levels.counts[level] as i64);
        }
        if group.has_other {
            names.append_value(&group.name);
            values.append_null();
            counts.push(group.rare_rows as i64);
        }
    }
    let indices = Int64Array::from_iter_values(0..counts.len() as i64);
    Ok(vec![
        Arc::new(indices),
        Arc::new(names.finish()),
        Arc::new(values.finish()),
        Arc::new(Int64Array::from(counts)),
    ])
}
