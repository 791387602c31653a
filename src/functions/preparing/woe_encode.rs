use std::sync::Arc;

use ctrsql_learn::prepare::evidence::Evidence;
use datafusion::arrow::array::{ArrayRef, Float64Array};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};
use datafusion::scalar::ScalarValue;

use super::target_encode::{Counting, level, levels};
use crate::functions::support::aggregate::{AggregateFunction, Aggregation, Query, accumulator};
use crate::functions::support::arguments::Kind;
use crate::functions::support::by_fitted::by_fitted;
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::options_argument::bind_with_options;
use crate::functions::support::scalar::{Batch, ScalarFunction};
use crate::values::prepared::{LevelEvidence, WOE};

/// There is a warning if over this many levels have under this many rows on average.
const MANY_LEVELS: usize = 100;
const FEW_ROWS: f64 = 20.0;

static FIT_DOC: FunctionDoc = FunctionDoc {
    name: "woe_fit",
    section: Section::Preparing,
    syntax: "woe_fit(col, label [, weight])",
    description: "An aggregate that finds each level's weight of evidence for `woe_encode`, and shows the column's \
        `information_value`. Each value is a level, and so is NULL: cut a quantity with `bins` first. A row's own label \
        has a part in its value, so for a column of rare levels use `target_encode_fit`.",
    options: &[],
    example: "SELECT round(woe_fit(site_category, click)['information_value'], 4) AS information_value FROM 'data/avazu_sample.csv';",
};

static APPLY_DOC: FunctionDoc = FunctionDoc {
    name: "woe_encode",
    section: Section::Preparing,
    syntax: "woe_encode(fitted, col)",
    description: "The level's weight of evidence, as the table function `woe` gives it: the log of its share of the clicks \
        over its share of the non-clicks. An unseen level gets 0.",
    options: &[],
    example: "CREATE TABLE ads AS SELECT * FROM (VALUES ('a', 1), ('a', 1), ('a', 0), ('b', 1), ('b', 0), ('b', 0)) AS t(site, click);\n\
        CREATE TABLE fitted AS SELECT woe_fit(site, click) AS evidence FROM ads;\n\
        SELECT DISTINCT site, round(woe_encode(evidence, site), 4) AS woe FROM ads, fitted ORDER BY site;",
};

pub static FIT: AggregateFunction = AggregateFunction {
    doc: &FIT_DOC,
    bind: |call| bind_with_options(call, &[Kind::Level, Kind::Label, Kind::Number("weight")], 2, |_| Ok(())),
    returns: || WOE.data_type(),
    accumulator: accumulator::<OneFold>,
    works_in_windows: false,
};

pub static APPLY: ScalarFunction = ScalarFunction {
    doc: &APPLY_DOC,
    bind: |call| call.expect(&[Kind::Fitted(&WOE), Kind::Level], 2),
    returns: || DataType::Float64,
    run,
};

/// The counts of target encoding, with every row in fold 0.
struct OneFold(Counting);

impl Aggregation for OneFold {
    fn new(query: &Query) -> Self {
        Self(Counting::new(query))
    }

    fn update(&mut self, query: &Query, args: &[ArrayRef]) -> Result<()> {
        let mut args = args.to_vec();
        args.insert(2, Arc::new(Float64Array::from_value(0.0, args[0].len())));
        self.0.update(query, &args)
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.0.merge(other.0)
    }

    fn finish(&mut self, query: &Query) -> Result<ScalarValue> {
        let (list, rows) = self.0.counts();
        let levels = list.sums.len();
        if levels == 0 {
            return ScalarValue::try_from(WOE.data_type());
        }
        let Some(evidence) = Evidence::new(&list) else {
            return exec_err!(
                "the {} rows hold one class only, or their weights overflow; fit on rows of both classes, and check the label",
                rows.used
            );
        };
        if levels > MANY_LEVELS
            && list.sums.iter().map(|sums| sums[0]).sum::<f64>() < FEW_ROWS * levels as f64
        {
            query.warn(&format!(
                "the column has {levels} levels in {} rows, so its values repeat the labels; cut it with bins, or use target_encode_fit",
                rows.used
            ));
        }
        LevelEvidence(evidence).value(&list, rows)
    }

    fn unreserved_bytes(&self) -> usize {
        self.0.unreserved_bytes()
    }

    fn is_small(&self) -> bool {
        self.0.is_small()
    }

    fn save(&self) -> Result<Vec<u8>> {
        self.0.save()
    }

    fn load(query: &Query, saved: &[u8]) -> Result<Self> {
        Counting::load(query, saved).map(Self)
    }
}

fn run(batch: &Batch) -> Result<ArrayRef> {
    let (decoded, arrays) = (&batch.runtime.steps.evidence, [batch.argument(1)?]);
    by_fitted(batch, decoded, &arrays, &DataType::Float64, |LevelEvidence(evidence), arrays, rows| {
        let column = levels(&arrays[0])?;
        Ok(Arc::new(Float64Array::from_iter_values((0..rows).map(|row| evidence.of(level(&column, row))))))
    })
}
