use ctrsql_learn::stats::regression::Errors;
use datafusion::arrow::array::{ArrayRef, Float64Array};
use datafusion::common::{Result, exec_err};
use datafusion::scalar::ScalarValue;
use serde::{Deserialize, Serialize};

use super::measures::{Measure, struct_type, struct_value};
use crate::functions::support::aggregate::{AggregateFunction, Aggregation, Query, accumulator};
use crate::functions::support::arguments::{Kind, doubles};
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;
use crate::functions::support::options_argument::{bind_with_options, bound_options};
use crate::functions::support::targets::{LabelsSeen, Targets};
use crate::values::{Sections, join_sections, to_json};

static DOC: FunctionDoc = FunctionDoc {
    name: "regression_metrics",
    section: Section::Metrics,
    syntax: "regression_metrics(y, prediction [, weight] [, options])",
    description: "A struct of `mse`, `rmse`, `mae`, `r2` and `explained_variance`, as scikit-learn defines them. `r2` \
        and `explained_variance` are NULL when `y` is constant. Rows with a NULL, or with a `y` of NaN, are skipped. The last field, \
        `adjusted_r2`, is NULL without the option `features`.",
    options: &[option("features", "", "how many the model has, not counting its intercept")],
    example: "SELECT m.mse AS mse, m.mae AS mae, round(m.r2, 4) AS r2\n\
        FROM (SELECT regression_metrics(y, guess) AS m\n      \
        FROM (VALUES (3, 2.5), (-0.5, 0), (2, 2), (7, 8)) AS t(y, guess));",
};

pub static FUNCTION: AggregateFunction = AggregateFunction {
    doc: &DOC,
    bind: |call| {
        bind_with_options(
            call,
            &[Kind::Number("target"), Kind::Number("prediction"), Kind::Number("weight")],
            2,
            features,
        )
    },
    returns: || struct_type(MEASURES),
    accumulator: accumulator::<Residuals>,
    works_in_windows: true,
};

const MEASURES: &[Measure<Residuals>] = &[
    ("mse", |own| own.errors.mean_squared()),
    ("rmse", |own| own.errors.mean_squared().map(f64::sqrt)),
    ("mae", |own| own.errors.mean_absolute()),
    ("r2", |own| own.errors.r2()),
    ("explained_variance", |own| own.errors.explained_variance()),
    ("adjusted_r2", |own| own.errors.adjusted_r2(own.features?)),
];

fn features(options: &Options) -> Result<Option<usize>> {
    Ok(options.integer("features", 0..=i64::MAX)?.map(|count| count as usize))
}

#[derive(Default, Serialize, Deserialize)]
struct Residuals {
    errors: Errors,
    features: Option<usize>,
}

impl Residuals {
    fn check_sums(&self) -> Result<()> {
        match self.errors.overflows() {
            true => exec_err!("the squares or the weights overflow when summed; scale them down"),
            false => Ok(()),
        }
    }
}

impl Aggregation for Residuals {
    fn new(_: &Query) -> Self {
        Self::default()
    }

    fn update(&mut self, _: &Query, args: &[ArrayRef]) -> Result<()> {
        let [targets, predictions, weights @ .., _] = args else {
            return exec_err!("an argument is missing");
        };
        if self.errors.mean_squared().is_none() {
            self.features = features(&bound_options(args, &DOC)?)?;
        }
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
            self.errors.add(y, prediction, weight);
        }
        self.check_sums()
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.errors.merge(&other.errors);
        self.features = self.features.or(other.features);
        self.check_sums()
    }

    fn finish(&mut self, _: &Query) -> Result<ScalarValue> {
        struct_value(MEASURES, self.errors.mean_squared().map(|_| &*self))
    }

    fn unreserved_bytes(&self) -> usize {
        0
    }

    fn is_small(&self) -> bool {
        true
    }

    fn save(&self) -> Result<Vec<u8>> {
        Ok(join_sections(Vec::new(), &[to_json(self).as_bytes()]))
    }

    fn load(_: &Query, saved: &[u8]) -> Result<Self> {
        Sections(saved).json()
    }
}
