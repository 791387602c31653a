use std::sync::Arc;

use ctrsql_learn::prepare::target::{CellAccumulator, CellList};
use ctrsql_learn::text::{Cell, Text};
use datafusion::arrow::array::{Array, ArrayRef, Float64Array, Int64Array};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use datafusion::scalar::ScalarValue;
use serde::{Deserialize, Serialize};

use crate::error::sql_error;
use crate::functions::features::column::FeatureColumn;
use crate::functions::support::aggregate::{AggregateFunction, Aggregation, Query, accumulator};
use crate::functions::support::arguments::{Kind, doubles};
use crate::functions::support::by_fitted::by_fitted;
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::{Options, Setting};
use crate::functions::support::options_argument::{bind_with_options, bound_options};
use crate::functions::support::scalar::{Batch, ScalarFunction};
use crate::functions::support::targets::{LabelsSeen, Targets};
use crate::values::prepared::{RowCounts, TARGET_ENCODE, TargetRates, cell_list_sections, read_cell_list};
use crate::values::{Role, Sections, join_sections, to_json};

/// The level of NULL: the one byte 0xFF, which no text holds.
static NULL_LEVEL: Cell = 1 | 0xFF << 32;

static FIT_DOC: FunctionDoc = FunctionDoc {
    name: "target_encode_fit",
    section: Section::Preparing,
    syntax: "target_encode_fit(col, label, fold [, weight] [, options])",
    description: "An aggregate that counts each level's rows and clicks in each fold, for `target_encode`. A fold is a \
        whole number, such as `floor(5 * stable_random(id))`. NULL is a level like any other. Rows with a NULL label or \
        fold are skipped: give test rows a NULL fold, and they stay out.",
    options: &[option("smoothing", "20", "how many rows at the overall rate are added to every level")],
    example: "SELECT target_encode_fit(site_id, click, floor(5 * stable_random(id))) AS rates FROM synthetic_clicks(1000);",
};

static APPLY_DOC: FunctionDoc = FunctionDoc {
    name: "target_encode",
    section: Section::Preparing,
    syntax: "target_encode(fitted, col, fold)",
    description: "The level's click rate over the other folds: `(clicks + smoothing * overall) / (rows + smoothing)`. \
        The overall rate leaves the fold out too, so a training row's own label has no part in its value. A NULL fold \
        uses all the folds, as new rows should. An unseen level gets the overall rate.",
    options: &[],
    example: "CREATE TABLE ads AS SELECT * FROM (VALUES ('a', 1, 0), ('a', 0, 1), ('b', 0, 0), ('b', 0, 1)) AS t(site, click, fold);\n\
        CREATE TABLE fitted AS SELECT target_encode_fit(site, click, fold, {smoothing: 1}) AS rates FROM ads;\n\
        SELECT site, fold, target_encode(rates, site, fold) AS in_training, round(target_encode(rates, site, NULL), 3) AS later\n\
        FROM ads, fitted ORDER BY site, fold;",
};

pub static FIT: AggregateFunction = AggregateFunction {
    doc: &FIT_DOC,
    bind: |call| {
        bind_with_options(
            call,
            &[Kind::Level, Kind::Label, Kind::Number("fold"), Kind::Number("weight")],
            3,
            smoothing,
        )
    },
    returns: || TARGET_ENCODE.data_type(),
    accumulator: accumulator::<Counting>,
    works_in_windows: false,
};

pub static APPLY: ScalarFunction = ScalarFunction {
    doc: &APPLY_DOC,
    bind: |call| call.expect(&[Kind::Fitted(&TARGET_ENCODE), Kind::Level, Kind::Number("fold")], 3),
    returns: || DataType::Float64,
    run,
};

fn smoothing(options: &Options) -> Result<f64> {
    let rule = "a finite number of 0 or more";
    let rows = |value: &Setting| value.as_number().filter(|rows| (0.0..=1e100).contains(rows));
    options.or_default().get("smoothing", |options, key| options.read(key, rule, rows))
}

pub(super) fn levels(array: &dyn Array) -> Result<FeatureColumn> {
    FeatureColumn::new("col", array, Role::Category)
}

pub(super) fn level(column: &FeatureColumn, row: usize) -> Text<'_> {
    let texts = column.texts.as_ref().filter(|_| column.items.is_present(row));
    texts.map_or(Text::Short(&NULL_LEVEL), |texts| texts.get(row))
}

fn folds(array: &dyn Array) -> Result<Int64Array> {
    doubles(array)?.try_unary(|fold| match fold.fract() == 0.0 && fold.abs() < 1e15 {
        true => Ok(fold as i64),
        false => exec_err!(
            "found the fold {fold}, but folds are small whole numbers, such as floor(5 * stable_random(id))"
        ),
    })
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Header {
    smoothing: Option<f64>,
    rows: RowCounts,
    has_foldless_rows: bool,
    labels: LabelsSeen,
}

pub(super) struct Counting {
    header: Header,
    accumulated: CellAccumulator,
}

impl Counting {
    pub(super) fn counts(&self) -> (CellList, RowCounts) {
        (self.accumulated.cells.to_list(), self.header.rows)
    }

    fn add(&mut self, other: Header, list: &CellList) -> Result<()> {
        let header = &mut self.header;
        header.smoothing = header.smoothing.or(other.smoothing);
        header.rows.used += other.rows.used;
        header.rows.skipped += other.rows.skipped;
        header.has_foldless_rows |= other.has_foldless_rows;
        header.labels.merge(other.labels)?;
        self.accumulated
            .cells
            .add_list(list)
            .ok_or_else(|| exec_datafusion_err!("the weights overflow; scale them down"))?;
        self.accumulated.reserve().map_err(sql_error)
    }
}

impl Aggregation for Counting {
    fn new(query: &Query) -> Self {
        Self { header: Header::default(), accumulated: CellAccumulator::new(query.runtime.host()) }
    }

    fn update(&mut self, _: &Query, args: &[ArrayRef]) -> Result<()> {
        let [column, labels, fold, weights @ .., _] = args else {
            return exec_err!("an argument is missing");
        };
        let header = &mut self.header;
        if header.smoothing.is_none() {
            header.smoothing = Some(smoothing(&bound_options(args, &FIT_DOC)?)?);
        }
        let hint = "compare it to get a boolean, as in label > 0";
        let targets = Targets::new(labels, weights.first(), &mut header.labels, hint)?;
        let (column, folds) = (levels(column)?, folds(fold)?);
        header.has_foldless_rows |= folds.null_count() > 0;
        for (row, fold) in folds.iter().enumerate() {
            let (Some(fold), Some((label, weight))) = (fold, targets.get(row)) else {
                header.rows.skipped += 1;
                continue;
            };
            header.rows.used += 1;
            if weight > 0.0 {
                self.accumulated.cells.add(level(&column, row), fold, [weight, weight * label]);
            }
        }
        self.accumulated.reserve().map_err(sql_error)
    }

    fn merge(&mut self, mut other: Self) -> Result<()> {
        if self.accumulated.cells.count() < other.accumulated.cells.count() {
            std::mem::swap(self, &mut other);
        }
        let list = other.accumulated.cells.to_list();
        drop(other.accumulated);
        self.add(other.header, &list)
    }

    fn finish(&mut self, _: &Query) -> Result<ScalarValue> {
        let Header { smoothing, rows, has_foldless_rows, .. } = self.header;
        match smoothing.filter(|_| self.accumulated.cells.count() > 0) {
            Some(smoothing) => TargetRates::value(&self.accumulated.cells.to_list(), rows, smoothing),
            None if has_foldless_rows => {
                exec_err!(
                    "no labelled row has a fold; give training rows one, such as floor(5 * stable_random(id))"
                )
            }
            None => ScalarValue::try_from(TARGET_ENCODE.data_type()),
        }
    }

    fn unreserved_bytes(&self) -> usize {
        0
    }

    fn is_small(&self) -> bool {
        self.accumulated.cells.count() < 128
    }

    fn save(&self) -> Result<Vec<u8>> {
        let header = join_sections(Vec::new(), &[to_json(&self.header).as_bytes()]);
        Ok(join_sections(header, &cell_list_sections(&self.accumulated.cells.to_list())))
    }

    fn load(query: &Query, saved: &[u8]) -> Result<Self> {
        let (mut sections, mut counting) = (Sections(saved), Self::new(query));
        counting.add(sections.json()?, &read_cell_list(&mut sections)?)?;
        Ok(counting)
    }
}

fn run(batch: &Batch) -> Result<ArrayRef> {
    let (decoded, arrays) = (&batch.runtime.steps.target_rates, [batch.argument(1)?, batch.argument(2)?]);
    by_fitted(batch, decoded, &arrays, &DataType::Float64, |TargetRates(rates), arrays, _| {
        let (column, folds) = (levels(&arrays[0])?, folds(&arrays[1])?);
        let rate = |(row, fold): (usize, Option<i64>)| {
            rates.rate(level(&column, row), fold).ok_or_else(|| {
                exec_datafusion_err!(
                    "every fitted row is in fold {}, which leaves no other; fit on two folds or more, or pass a NULL fold",
                    fold.unwrap_or_default()
                )
            })
        };
        Ok(Arc::new(Float64Array::from(folds.iter().enumerate().map(rate).collect::<Result<Vec<_>>>()?)))
    })
}
