use ctrsql_learn::prepare::impute::{self, Method};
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
use crate::values::prepared::{IMPUTE, Imputer, RowCounts, Step};
use crate::values::{Layout, Vector, vector_type};

static FIT_DOC: FunctionDoc = FunctionDoc {
    name: "impute_fit",
    section: Section::Preparing,
    syntax: "impute_fit(features [, options])",
    description: "An aggregate that learns what `impute` puts in place of each feature's missing values. Make the \
        features with `vector(cols, {nulls: 'missing'})`. A feature that is always missing is filled with 0, with a warning.",
    options: &[
        option(
            "method",
            "'mean'",
            "`'mean'`, `'median'`, `'mode'` (the least of the commonest) or `'constant'`",
        ),
        option("value", "0", "the fill of `'constant'`, which giving it implies"),
        option(
            "indicators",
            "false",
            "adds a feature such as `age_missing` after the others, for each one that was ever missing in fitting",
        ),
    ],
    example: "SELECT impute_fit(vector(age, {nulls: 'missing'}), {method: 'median'}) AS imputer\n\
        FROM (VALUES (20), (NULL), (40)) AS t(age);",
};

static APPLY_DOC: FunctionDoc = FunctionDoc {
    name: "impute",
    section: Section::Preparing,
    syntax: "impute(fitted, features)",
    description: "The vector with nothing missing, and with its indicators if `impute_fit` was asked for them.",
    options: &[],
    example: "CREATE TABLE people AS SELECT age, vector(age, {nulls: 'missing'}) AS v FROM (VALUES (20), (NULL), (40)) AS t(age);\n\
        CREATE TABLE fitted AS SELECT impute_fit(v, {indicators: true}) AS imputer FROM people;\n\
        SELECT age, impute(imputer, v) AS filled FROM people, fitted ORDER BY age;",
};

pub static FIT: AggregateFunction = AggregateFunction {
    doc: &FIT_DOC,
    bind: |call| bind_with_options(call, &[Kind::Vector], 1, Settings::parse),
    returns: || IMPUTE.data_type(),
    accumulator: accumulator::<Fitting<Settings>>,
    works_in_windows: false,
};

pub static APPLY: ScalarFunction = ScalarFunction {
    doc: &APPLY_DOC,
    bind: |call| call.expect(&[Kind::Fitted(&IMPUTE), Kind::Vector], 2),
    returns: vector_type,
    run: |batch| apply_to_vectors(batch, &batch.runtime.steps.imputers, apply),
};

pub fn apply(step: &Imputer, vector: Vector, entries: &mut Entries) -> Result<()> {
    step.numbers.apply(step.input.size, vector.entries(), entries);
    Ok(())
}

struct Settings {
    name: &'static str,
    method: Method,
    indicators: bool,
}

impl Fit for Settings {
    const DOC: &'static FunctionDoc = &FIT_DOC;
    const STEP: &'static Step = &IMPUTE;
    const TAKES_MISSING: bool = true;

    fn parse(options: &Options) -> Result<Self> {
        let finite = |options: &Options, key: &str| {
            options.read(key, "a finite number", |value| value.as_number().filter(|value| value.is_finite()))
        };
        let value = finite(options, "value")?;
        let constant = ("constant", Method::Constant(options.or_default().get("value", finite)?));
        let methods = [("mean", Method::Mean), ("median", Method::Median), ("mode", Method::Mode), constant];
        let (name, method) = match (value, method(options, &methods)?) {
            (Some(_), _) if options.get("method").is_none() => constant,
            (Some(_), chosen @ (name, _)) if chosen != constant => {
                return plan_err!(
                    "the method '{name}' has no use for value; remove it, or use {{method: 'constant'}}"
                );
            }
            (_, chosen) => chosen,
        };
        Ok(Self { name, method, indicators: options.or_default().boolean("indicators")? })
    }

    fn needs_rows(&self) -> bool {
        matches!(self.method, Method::Median | Method::Mode)
    }

    fn fit(
        &self,
        query: &Query,
        summary: &mut Summary,
        layout: &Layout,
        rows: RowCounts,
    ) -> Result<ScalarValue> {
        let names = layout.names();
        let empty =
            summary.features.iter().filter(|feature| feature.moments.welford.weight == 0.0).map(|feature| {
                names
                    .get(&feature.index)
                    .map_or(format!("index {}", feature.index), |name| (*name).to_owned())
            });
        let empty: Vec<String> = empty.collect();
        if !empty.is_empty() && !matches!(self.method, Method::Constant(_)) {
            query.warn(&format!("every row is missing {}, so the fill there is 0", empty.join(", ")));
        }
        Imputer::value(
            &impute::fit(summary, self.method, self.indicators).map_err(sql_error)?,
            layout,
            rows,
            (self.name, self.indicators),
        )
    }
}
