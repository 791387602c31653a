use std::cell::Cell;
use std::sync::Arc;

use ctrsql_learn::prepare::calibration::{Calibration, Method};
use datafusion::arrow::array::{ArrayRef, Float64Array};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};
use datafusion::scalar::ScalarValue;
use serde::{Deserialize, Serialize};

use super::auc::Ranking;
use super::scored::{FirstArgument, check_score};
use crate::error::sql_error;
use crate::functions::support::aggregate::{AggregateFunction, Aggregation, Query, accumulator};
use crate::functions::support::arguments::{Kind, doubles};
use crate::functions::support::by_fitted::by_fitted;
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;
use crate::functions::support::options_argument::{bind_with_options, bound_options};
use crate::functions::support::scalar::{Batch, ScalarFunction};
use crate::values::prepared::{CALIBRATE, Calibrator, RowCounts};
use crate::values::{Sections, join_sections, to_json};

static FIT_DOC: FunctionDoc = FunctionDoc {
    name: "calibrate_fit",
    section: Section::Metrics,
    syntax: "calibrate_fit(p, label [, weight] [, options])",
    description: "An aggregate that learns the click rate at each score, for `calibrate` or `pipeline`. Fit it on rows \
        that the model was not trained on. `p` is any finite score, such as an SVM's margin. Rows with a NULL are \
        skipped, and both classes are needed.",
    options: &[option(
        "method",
        "'isotonic'",
        "the best rising curve, or `'platt'` for `sigmoid(slope * p + intercept)`, which needs fewer rows",
    )],
    example: "SELECT round(fitted.slope, 4) AS slope, round(fitted.intercept, 4) AS intercept\n\
        FROM (SELECT calibrate_fit(p, click, {method: 'platt'}) AS fitted\n      \
        FROM (VALUES (0.1, 0), (0.2, 1), (0.6, 0), (0.9, 1)) AS t(p, click));",
};

static APPLY_DOC: FunctionDoc = FunctionDoc {
    name: "calibrate",
    section: Section::Metrics,
    syntax: "calibrate(fitted, p)",
    description: "The probability that a score stands for, by the result of `calibrate_fit`. An isotonic curve is \
        linear between the fitted scores and constant beyond them, where it may be exactly 0 or 1. NULL for NULL.",
    options: &[],
    example: "CREATE TABLE scored AS SELECT * FROM (VALUES (0.1, 0), (0.2, 1), (0.6, 0), (0.9, 1)) AS t(p, click);\n\
        CREATE TABLE curve AS SELECT calibrate_fit(p, click) AS fitted FROM scored;\n\
        SELECT p, calibrate(fitted, p) AS calibrated FROM scored, curve ORDER BY p;",
};

pub static FIT: AggregateFunction = AggregateFunction {
    doc: &FIT_DOC,
    bind: |call| {
        bind_with_options(call, &[Kind::Number("score"), Kind::Label, Kind::Number("weight")], 2, is_platt)
    },
    returns: || CALIBRATE.data_type(),
    accumulator: accumulator::<Fitting>,
    works_in_windows: false,
};

pub static APPLY: ScalarFunction = ScalarFunction {
    doc: &APPLY_DOC,
    bind: |call| call.expect(&[Kind::Fitted(&CALIBRATE), Kind::Number("score")], 2),
    returns: || DataType::Float64,
    run,
};

fn is_platt(options: &Options) -> Result<bool> {
    options.or_default().choice("method", &[("isotonic", false), ("platt", true)])
}

#[derive(Default, Serialize, Deserialize)]
struct Header {
    /// `None` until the first rows arrive.
    is_platt: Option<bool>,
    rows: RowCounts,
}

struct Fitting {
    header: Header,
    ranking: Ranking,
}

impl Aggregation for Fitting {
    fn new(query: &Query) -> Self {
        Self { header: Header::default(), ranking: Ranking::new(query).with_first(FirstArgument::Score) }
    }

    fn update(&mut self, _: &Query, args: &[ArrayRef]) -> Result<()> {
        let [scores, labels, weights @ .., _] = args else { return exec_err!("an argument is missing") };
        if self.header.is_platt.is_none() {
            self.header.is_platt = Some(is_platt(&bound_options(args, &FIT_DOC)?)?);
        }
        let (scored, used): (Vec<_>, _) =
            ([labels, scores].into_iter().chain(weights).cloned().collect(), Cell::new(0));
        self.ranking.add(&scored, |_| {
            used.set(used.get() + 1);
            Ok(())
        })?;
        self.header.rows.used += used.get();
        self.header.rows.skipped += scores.len() as u64 - used.get();
        Ok(())
    }

    fn end_partition(&mut self) {
        self.ranking.end_partition();
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.header.is_platt = self.header.is_platt.or(other.header.is_platt);
        self.header.rows.used += other.header.rows.used;
        self.header.rows.skipped += other.header.rows.skipped;
        self.ranking.merge(other.ranking)
    }

    fn finish(&mut self, query: &Query) -> Result<ScalarValue> {
        let scores = self.ranking.scores()?;
        if scores.totals().map_err(sql_error)? == [0.0; 2] {
            return ScalarValue::try_from(CALIBRATE.data_type());
        }
        let method = if self.header.is_platt == Some(true) { Method::Platt } else { Method::Isotonic };
        let fitted = query.runtime.in_parallel(|| Calibration::fit(method, scores).map_err(sql_error))?;
        Calibrator(fitted).value(self.header.rows)
    }

    fn unreserved_bytes(&self) -> usize {
        self.ranking.unreserved_bytes()
    }

    fn is_small(&self) -> bool {
        self.ranking.is_small()
    }

    fn save(&self) -> Result<Vec<u8>> {
        Ok(join_sections(Vec::new(), &[to_json(&self.header).as_bytes(), &self.ranking.save()?]))
    }

    fn load(query: &Query, saved: &[u8]) -> Result<Self> {
        let mut sections = Sections(saved);
        Ok(Self { header: sections.json()?, ranking: Ranking::load(query, sections.bytes()?)? })
    }
}

fn run(batch: &Batch) -> Result<ArrayRef> {
    let (decoded, arrays) = (&batch.runtime.steps.calibrators, [batch.argument(1)?]);
    by_fitted(batch, decoded, &arrays, &DataType::Float64, |Calibrator(calibration), arrays, _| {
        let calibrated: Float64Array =
            doubles(&arrays[0])?.try_unary(|score| check_score(score).map(|()| calibration.apply(score)))?;
        Ok(Arc::new(calibrated))
    })
}
