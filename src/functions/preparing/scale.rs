use ctrsql_learn::prepare::scale::{self, Method};
use ctrsql_learn::prepare::summary::Summary;
use datafusion::common::{Result, plan_err};
use datafusion::scalar::ScalarValue;

use super::applying::{Entries, apply_to_vectors};
use super::fitting::{Fit, Fitting, method};
use crate::error::sql_error;
use crate::functions::support::aggregate::{AggregateFunction, Query, accumulator};
use crate::functions::support::arguments::Kind;
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;
use crate::functions::support::options_argument::bind_with_options;
use crate::functions::support::scalar::ScalarFunction;
use crate::values::prepared::{RowCounts, SCALE, Scaler, Step};
use crate::values::{Layout, Vector, vector_type};

static FIT_DOC: FunctionDoc = FunctionDoc {
    name: "scale_fit",
    section: Section::Preparing,
    syntax: "scale_fit(features [, options])",
    description: "An aggregate that learns an offset and a divisor for each feature, for `scale`. A feature with no \
        spread is divided by 1. At most 4,096 features may have an offset, since it turns their zeros into entries.",
    options: &[
        option(
            "method",
            "'zscore'",
            "`'zscore'`: the mean and the sample deviation; `'minmax'`: the fitted range becomes 0 to 1; `'maxabs'`: \
             the largest magnitude becomes 1; `'robust'`: the median and the range between the quartiles",
        ),
        option(
            "center",
            "",
            "whether `'zscore'` and `'robust'` subtract the mean or median; by default they do, unless the vector has \
             hashed, one-hot or other sparse features",
        ),
    ],
    example: "SELECT scale_fit(vector(age), {method: 'robust'}) AS scaler FROM (VALUES (20), (30), (40)) AS t(age);",
};

static APPLY_DOC: FunctionDoc = FunctionDoc {
    name: "scale",
    section: Section::Preparing,
    syntax: "scale(fitted, features)",
    description: "The vector, with each feature less its offset and over its divisor. Values past the fitted range are not clipped.",
    options: &[],
    example: "CREATE TABLE people AS SELECT * FROM (VALUES (20), (30), (40)) AS t(age);\n\
        CREATE TABLE fitted AS SELECT scale_fit(vector(age)) AS scaler FROM people;\n\
        SELECT age, vector_to_array(scale(scaler, vector(age))) AS z FROM people, fitted ORDER BY age;",
};

pub static FIT: AggregateFunction = AggregateFunction {
    doc: &FIT_DOC,
    bind: |call| bind_with_options(call, &[Kind::Vector], 1, Settings::parse),
    returns: || SCALE.data_type(),
    accumulator: accumulator::<Fitting<Settings>>,
    works_in_windows: false,
};

pub static APPLY: ScalarFunction = ScalarFunction {
    doc: &APPLY_DOC,
    bind: |call| call.expect(&[Kind::Fitted(&SCALE), Kind::Vector], 2),
    returns: vector_type,
    run: |batch| apply_to_vectors(batch, &batch.runtime.steps.scalers, apply),
};

pub fn apply(step: &Scaler, vector: Vector, entries: &mut Entries) -> Result<()> {
    vector.check_complete(&step.input)?;
    step.numbers.apply(vector.entries(), entries);
    Ok(())
}

struct Settings {
    name: &'static str,
    method: Method,
    center: Option<bool>,
}

impl Fit for Settings {
    const DOC: &'static FunctionDoc = &FIT_DOC;
    const STEP: &'static Step = &SCALE;

    fn parse(options: &Options) -> Result<Self> {
        use Method::*;
        let (name, method) = method(
            options,
            &[("zscore", ZScore), ("minmax", MinMax), ("maxabs", MaxAbs), ("robust", Robust)],
        )?;
        let center = match (method, options.boolean("center")?) {
            (ZScore | Robust, center) => center,
            (_, Some(true)) => {
                return plan_err!("the method '{name}' does not center; remove center, or use 'zscore'");
            }
            (_, _) => Some(false),
        };
        Ok(Self { name, method, center })
    }

    fn needs_rows(&self) -> bool {
        self.method == Method::Robust
    }

    fn fit(&self, _: &Query, summary: &mut Summary, layout: &Layout, rows: RowCounts) -> Result<ScalarValue> {
        let center = self.center.unwrap_or_else(|| layout.is_dense());
        Scaler::value(
            &scale::fit(summary, self.method, center).map_err(sql_error)?,
            layout,
            rows,
            (self.name, center),
        )
    }
}
