use ctrsql_learn::stats::regression::Errors;
use datafusion::arrow::array::{ArrayRef, Float64Array};
use datafusion::common::{Result, exec_err};
use datafusion::scalar::ScalarValue;

use super::measures::{Measure, struct_type, struct_value};
use crate::functions::support::aggregate::{AggregateFunction, Aggregation, Query, accumulator};
use crate::functions::support::arguments::{Kind, doubles};
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::targets::{LabelsSeen, Targets};
use crate::values::{Sections, join_sections, to_json};

static DOC: FunctionDoc = FunctionDoc {
    name: "regression_metrics",
    section: Section::Metrics,
    syntax: "regression_metrics(y, prediction [, weight])",
    description: "A struct of `mse`, `rmse`, `mae`, `r2` and `explained_variance`, as scikit-learn defines them. The \
        last two are NULL when `y` is constant. Rows with a NULL, or with a `y` of NaN, are skipped.",
    options: &[],
    example: "SELECT m.mse AS mse, m.mae AS mae, round(m.r2, 4) AS r2\n\
        FROM (SELECT regression_metrics(y, guess) AS m\n      \
        FROM (VALUES (3, 2.5), (-0.5, 0), (2, 2), (7, 8)) AS t(y, guess));",
};

pub static FUNCTION: AggregateFunction = AggregateFunction {
    doc: &DOC,
    bind: |call| {
        call.expect(&[Kind::Number("target"), Kind::Number("prediction"), Kind::Number("weight")], 2)
    },
    returns: || struct_type(MEASURES),
    accumulator: accumulator::<Residuals>,
    works_in_windows: true,
};

const MEASURES: &[Measure<Errors>] = &[
    ("mse", Errors::mean_squared),
    ("rmse", |errors| errors.mean_squared().map(f64::sqrt)),
    ("mae", Errors::mean_absolute),
    ("r2", Errors::r2),
    ("explained_variance", Errors::explained_variance),
];

struct Residuals(Errors);

impl Residuals {
    fn check_sums(&self) -> Result<()> {
        match self.0.overflows() {
            true => exec_err!("the squares or the weights overflow when summed; scale them down"),
            false => Ok(()),
        }
    }
}

impl Aggregation for Residuals {
    fn new(_: &Query) -> Self {
        Self(Errors::default())
    }

    fn update(&mut self, _: &Query, args: &[ArrayRef]) -> Result<()> {
        let [targets, predictions, weights @ ..] = args else { return exec_err!("an argument is missing") };
        let (targets, predictions) = (doubles(targets)?, doubles(predictions)?);
        // Weights follow the rules that they have beside labels, so they are read beside labels of 0.
        let labels = Float64Array::from_value(0.0, targets.len());
        let weights = Targets::new(&labels, weights.first(), &mut LabelsSeen::default(), "")?;
        for (row, cells) in targets.iter().zip(&predictions).enumerate() {
            let ((Some(y), Some(prediction)), Some((_, weight))) = (cells, weights.get(row)) else {
                continue;
            };
            if y.is_nan() {
                continue;
            }
            if y.is_infinite() || !prediction.is_finite() {
                return exec_err!(
                    "found the target {y} with the prediction {prediction}; filter such rows out, or make the value NULL"
                );
            }
            self.0.add(y, prediction, weight);
        }
        self.check_sums()
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.0.merge(&other.0);
        self.check_sums()
    }

    fn finish(&mut self, _: &Query) -> Result<ScalarValue> {
        struct_value(MEASURES, self.0.mean_squared().map(|_| &self.0))
    }

    fn unreserved_bytes(&self) -> usize {
        0
    }

    fn is_small(&self) -> bool {
        true
    }

    fn save(&self) -> Result<Vec<u8>> {
        Ok(join_sections(Vec::new(), &[to_json(&self.0).as_bytes()]))
    }

    fn load(_: &Query, saved: &[u8]) -> Result<Self> {
        Ok(Self(Sections(saved).json()?))
    }
}
