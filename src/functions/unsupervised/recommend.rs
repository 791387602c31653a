use std::sync::Arc;

use ctrsql_learn::als::Recommender;
use ctrsql_learn::{Error, Lease};
use datafusion::arrow::array::{ArrayRef, Float64Array, ListArray, StringViewBuilder, StructArray};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Fields};
use datafusion::common::{Result, exec_err};
use rayon::prelude::*;

use super::ids::IdColumn;
use super::models::{check_first_argument, recommender};
use crate::error::sql_error;
use crate::functions::support::arguments::Kind;
use crate::functions::support::by_fitted::by_fitted;
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;
use crate::functions::support::options_argument::take_options;
use crate::functions::support::scalar::{Batch, ScalarFunction};
use crate::values::ALS;

/// The most items in the lists of one batch of users, and the memory of each while they are made.
const MAX_BATCH_ITEMS: usize = 1 << 26;
const BYTES_PER_ITEM: usize = 48;
/// A thread takes users enough for this many scores at once.
const SCORES_PER_TASK: usize = 1 << 18;

static DOC: FunctionDoc = FunctionDoc {
    name: "recommend",
    section: Section::Unsupervised,
    syntax: "recommend(model, user [, options])",
    description: "The user's best items by a model from `als_train`, as a list of `{item, score}` with the best first. \
        The item is its id as text, and the score is that of `als_predict`. A tie goes to the lower number. NULL for a \
        user who had no training row.",
    options: &[
        option("k", "10", "the most items in a list"),
        option("exclude_seen", "true", "whether to leave out the items that the user had in training"),
    ],
    example: "CREATE TABLE tastes AS SELECT als_train(person, film, stars, {rank: 1, l2: 10}) AS model\n\
        FROM (VALUES ('ann', 1, 5), ('ann', 2, 1), ('bo', 1, 4), ('bo', 3, 5)) AS t(person, film, stars);\n\
        SELECT best['item'] AS film, round(best['score'], 2) AS score FROM (SELECT unnest(recommend(model, 'ann')) AS best FROM tastes);",
};

pub static FUNCTION: ScalarFunction = ScalarFunction {
    doc: &DOC,
    bind: |mut call| {
        // A user's id may be a struct too.
        let bound = if call.args.len() > 2 { take_options(&mut call)? } else { Default::default() };
        parse(&bound.options(&DOC)?)?;
        let mut args = call.expect(&[Kind::AnyModel, Kind::Key("user")], 2)?;
        args.push(bound.into_argument()?);
        Ok(args)
    },
    returns: || DataType::List(entry()),
    run,
};

fn fields() -> Fields {
    vec![Field::new("item", DataType::Utf8View, true), Field::new("score", DataType::Float64, true)].into()
}

fn entry() -> FieldRef {
    Arc::new(Field::new_list_field(DataType::Struct(fields()), true))
}

fn parse(options: &Options) -> Result<(usize, bool)> {
    let defaults = options.or_default();
    Ok((defaults.integer("k", 1..=i64::MAX)? as usize, defaults.boolean("exclude_seen")?))
}

fn run(batch: &Batch) -> Result<ArrayRef> {
    check_first_argument(batch, ALS)?;
    let (k, excludes_seen) = parse(&batch.bound()?.options(&DOC)?)?;
    let returns = DataType::List(entry());
    by_fitted(batch, &batch.runtime.unsupervised, &[batch.argument(1)?], &returns, |model, ids, rows| {
        let (model, users) = (recommender(model)?, IdColumn::new(&ids[0])?);
        let items = model.items.ids.len().max(1);
        let k = k.min(items);
        if batch.rows * k > MAX_BATCH_ITEMS {
            return exec_err!(
                "{} users with {k} items each are past the limit of {MAX_BATCH_ITEMS} items in one batch; lower k",
                batch.rows
            );
        }
        let lease = Lease::essential(&batch.runtime.host(), "the lists", BYTES_PER_ITEM * rows * k)
            .map_err(|error: Error| sql_error(error.shrunk_by("lower k")))?;
        let best = |row: usize| {
            lease.check_cancelled().map_err(sql_error)?;
            Ok(users.number(row, &model.users.ids).map(|user| model.recommend(user, k, excludes_seen)))
        };
        let lists: Vec<_> = match SCORES_PER_TASK.div_ceil(items) {
            task if task >= rows => (0..rows).map(best).collect::<Result<_>>()?,
            task => batch
                .runtime
                .in_parallel(|| (0..rows).into_par_iter().with_min_len(task).map(best).collect())?,
        };
        to_array(model, &lists)
    })
}

fn to_array(model: &Recommender, lists: &[Option<Vec<(u32, f64)>>]) -> Result<ArrayRef> {
    let (mut items, mut scores) = (StringViewBuilder::new(), Vec::new());
    for &(item, score) in lists.iter().flatten().flatten() {
        items.append_value(String::from_utf8_lossy(model.items.ids.text(item as usize)));
        scores.push(score);
    }
    let columns: Vec<ArrayRef> = vec![Arc::new(items.finish()), Arc::new(Float64Array::from(scores))];
    let offsets = OffsetBuffer::from_lengths(lists.iter().map(|list| list.as_ref().map_or(0, Vec::len)));
    let (entries, nulls) =
        (StructArray::try_new(fields(), columns, None)?, lists.iter().map(Option::is_some).collect());
    Ok(Arc::new(ListArray::try_new(entry(), offsets, Arc::new(entries), Some(nulls))?))
}
