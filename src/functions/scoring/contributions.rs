use std::sync::{Arc, LazyLock};

use ctrsql_learn::contributions::Explainer;
use datafusion::arrow::array::{
    ArrayRef, Float64Array, ListArray, NullBufferBuilder, StringBuilder, StructArray,
};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Fields};
use datafusion::common::{Result, exec_err};

use super::arguments::{bind, by_model};
use super::recipe::{Features, features_of};
use crate::functions::features::level_names::LevelNames;
use crate::functions::support::column_list::{EXCLUDE, INCLUDE};
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;
use crate::functions::support::scalar::{Batch, ScalarFunction};
use crate::functions::training::check_values;
use crate::values::auto_columns::ColumnRole;
use crate::values::{FeatureNames, Model, PER_CLASS};

/// Arrow's offsets have 32 bits.
const MAX_NAME_BYTES: usize = 1 << 30;

static DOC: FunctionDoc = FunctionDoc {
    name: "contributions",
    section: Section::Inspecting,
    syntax: "contributions(model, cols [, options])",
    description: "Why a row has its score: a list of `{name, contribution}`, the largest in size first, and then \
        `(others)` and `(baseline)`. They add up to the margin, which is the log odds of a click for most classifiers, \
        the probability for `tree` and `forest`, and the value for a regression. It takes raw columns or one vector. \
        [Explaining a model](explaining.md) has the methods.",
    options: &[option("top", "", "how many to list; the rest are added up as `(others)`"), INCLUDE, EXCLUDE],
    example: "CREATE TABLE m AS SELECT linreg_train(vector(a, b), 1 + 2 * a - 3 * b) AS model\n\
        FROM (SELECT value % 3 AS a, value % 5 AS b FROM range(15));\n\
        SELECT part['name'] AS name, round(part['contribution'], 4) AS contribution\n\
        FROM (SELECT unnest(contributions(model, {a: 1, b: 2})) AS part FROM m);",
};

static PART: LazyLock<Fields> = LazyLock::new(|| {
    vec![Field::new("name", DataType::Utf8, true), Field::new("contribution", DataType::Float64, true)].into()
});

fn item() -> FieldRef {
    Arc::new(Field::new_list_field(DataType::Struct(PART.clone()), true))
}

pub static FUNCTION: ScalarFunction = ScalarFunction {
    doc: &DOC,
    bind: |call| bind(call, |options| top(options).map(drop)),
    returns: || DataType::List(item()),
    run,
};

fn top(options: &Options) -> Result<Option<usize>> {
    Ok(options.integer("top", 0..=i64::MAX)?.map(|top| top as usize))
}

fn run(batch: &Batch) -> Result<ArrayRef> {
    let top = top(&batch.bound()?.options(&DOC)?)?;
    by_model(batch, &DataType::List(item()), |model, features| explain(model, features, top))
}

/// What one entry of the list is named after.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Subject {
    Feature(u32),
    /// The column whose features start at this index.
    Column(u32),
}

/// A column's features count as one, since a row has one level and merely lacks the others. But each
/// element that a list or a text has counts by itself.
fn subject(names: &FeatureNames, present: &[u32], index: u32) -> Subject {
    let Some(field) = names.field(index) else { return Subject::Feature(index) };
    let position = |end: u64| present.partition_point(|&index| u64::from(index) < end);
    let own = &present[position(field.indices.start)..position(field.indices.end)];
    match (field.role, own.last()) {
        (ColumnRole::Category, Some(&level)) if field.is_one_level || own.len() == 1 => {
            Subject::Feature(level)
        }
        (ColumnRole::Category | ColumnRole::List | ColumnRole::Text, _)
            if own.binary_search(&index).is_ok() =>
        {
            Subject::Feature(index)
        }
        _ => Subject::Column(field.indices.start as u32),
    }
}

pub fn explain(model: &Model, features: Features, top: Option<usize>) -> Result<ArrayRef> {
    model.check_one_score(PER_CLASS)?;
    let mut level_names = match features {
        Features::Columns { rows, .. } => Some(LevelNames::new(rows)),
        Features::Vectors(_) => None,
    };
    let vectors = features_of(model, features, level_names.as_mut())?;
    let (names, mut explainer) = (model.feature_names(), Explainer::new(&model.predictor));
    let (mut texts, mut numbers) = (StringBuilder::new(), Vec::new());
    let (mut lengths, mut nulls) = (Vec::new(), NullBufferBuilder::new(vectors.len()));
    let (mut by_index, mut parts) = (Vec::new(), Vec::<(Subject, f64)>::new());
    for (row, vector) in vectors.iter().enumerate() {
        nulls.append(vector.is_some());
        let Some(vector) = vector else {
            lengths.push(0);
            continue;
        };
        check_values(&vector, &model.layout, model.predictor.parameters.inputs())?;
        let baseline = explainer.explain(&vector.as_row(0.0, 1.0), &mut by_index);
        parts.clear();
        parts.extend(by_index.iter().map(|&(index, part)| (subject(&names, vector.indices, index), part)));
        parts.sort_by_key(|part| part.0);
        parts.dedup_by(|next, kept| (next.0 == kept.0).then(|| kept.1 += next.1).is_some());
        parts.retain(|part| part.1 != 0.0);
        parts.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
        if !parts.iter().all(|part| part.1.is_finite()) {
            return exec_err!("a row's values overflow when weighted; scale the features down");
        }
        let (shown, others) = parts.split_at(top.unwrap_or(usize::MAX).min(parts.len()));
        for &(subject, part) in shown {
            texts.append_value(match subject {
                Subject::Feature(index) => {
                    let of_row = level_names.as_ref().and_then(|names| names.get(row, index));
                    of_row.or_else(|| names.name(index)).unwrap_or_else(|| format!("features[{index}]"))
                }
                Subject::Column(start) => names.column(start).unwrap_or_default(),
            });
            numbers.push(part);
        }
        texts.extend([Some("(others)"), Some("(baseline)")]);
        numbers.extend([others.iter().fold(0.0, |sum, part| sum + part.1), baseline]);
        lengths.push(shown.len() + 2);
        if texts.values_slice().len() > MAX_NAME_BYTES {
            return exec_err!("one batch's names take over 1 GiB; list fewer with the option top");
        }
    }
    let columns: Vec<ArrayRef> = vec![Arc::new(texts.finish()), Arc::new(Float64Array::from(numbers))];
    let parts = Arc::new(StructArray::try_new(PART.clone(), columns, None)?);
    Ok(Arc::new(ListArray::try_new(item(), OffsetBuffer::from_lengths(lengths), parts, nulls.finish())?))
}
