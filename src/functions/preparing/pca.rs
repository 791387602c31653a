use std::collections::BTreeSet;
use std::sync::Arc;

use ctrsql_learn::prepare::pca;
use ctrsql_learn::prepare::summary::Summary;
use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array, StringViewArray};
use datafusion::arrow::datatypes::DataType::{Float64, Int64, Utf8View};
use datafusion::common::{Result, exec_err, plan_err};
use datafusion::scalar::ScalarValue;

use super::applying::{Entries, apply_to_vectors};
use super::fitting::{Fit, Fitting};
use crate::error::sql_error;
use crate::functions::support::aggregate::{AggregateFunction, Query, accumulator};
use crate::functions::support::arguments::Kind;
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::fitted_table::FittedTableFunction;
use crate::functions::support::options::Options;
use crate::functions::support::options_argument::bind_with_options;
use crate::functions::support::runtime::Runtime;
use crate::functions::support::scalar::ScalarFunction;
use crate::values::prepared::{PCA, Projector, RowCounts, Step};
use crate::values::{Layout, Payload, Vector, vector_type};

const MAX_COMPONENTS: i64 = 1000;

static FIT_DOC: FunctionDoc = FunctionDoc {
    name: "pca_fit",
    section: Section::Preparing,
    syntax: "pca_fit(features, options)",
    description: "An aggregate that finds the `k` directions in which the vectors vary most. Sparse vectors stay \
        sparse. Each component's largest loading is positive. Scale features of different units first.",
    options: &[
        option("k", "", "how many components, at most 1,000"),
        option("center", "true", "`false` leaves the mean in, which gives a truncated SVD"),
    ],
    example: "SELECT round(pca_fit(vector(x, y), {k: 1})['explained_variance'], 4) AS kept\n\
        FROM (VALUES (1, 2), (2, 3), (3, 7)) AS t(x, y);",
};

static APPLY_DOC: FunctionDoc = FunctionDoc {
    name: "pca",
    section: Section::Preparing,
    syntax: "pca(fitted, features)",
    description: "A vector of the row's `k` scores, named `pc0` onward. If the fit was centred, the mean row scores 0.",
    options: &[],
    example: "CREATE TABLE points AS SELECT * FROM (VALUES (0, 0), (6, 8)) AS t(x, y);\n\
        CREATE TABLE fitted AS SELECT pca_fit(vector(x, y), {k: 1}) AS axes FROM points;\n\
        SELECT x, y, round(vector_to_array(pca(axes, vector(x, y)))[1], 4) AS pc0 FROM points, fitted ORDER BY x;",
};

static COMPONENTS_DOC: FunctionDoc = FunctionDoc {
    name: "pca_components",
    section: Section::Preparing,
    syntax: "pca_components(table)",
    description: "The loadings of each `pca_fit` in a table, after that table's other columns: `component` (from 0), \
        `explained_variance`, `index`, `name` and `loading`. The explained variance is the component's share of the \
        total, or of the sum of squares if the fit was not centred. Unnamed features that never occurred have no rows.",
    options: &[],
    example: "CREATE TABLE fitted AS SELECT pca_fit(vector(x, y), {k: 1}) AS axes FROM (VALUES (0, 0), (6, 8)) AS t(x, y);\n\
        SELECT component, round(explained_variance, 4) AS share, name, round(loading, 4) AS loading FROM pca_components(fitted);",
};

pub static FIT: AggregateFunction = AggregateFunction {
    doc: &FIT_DOC,
    bind: |call| bind_with_options(call, &[Kind::Vector], 1, Settings::parse),
    returns: || PCA.data_type(),
    accumulator: accumulator::<Fitting<Settings>>,
    works_in_windows: false,
};

pub static APPLY: ScalarFunction = ScalarFunction {
    doc: &APPLY_DOC,
    bind: |call| call.expect(&[Kind::Fitted(&PCA), Kind::Vector], 2),
    returns: vector_type,
    run: |batch| apply_to_vectors(batch, &batch.runtime.steps.projectors, apply),
};

pub static COMPONENTS: FittedTableFunction = FittedTableFunction {
    doc: &COMPONENTS_DOC,
    noun: "pca_fit",
    takes: |data_type| PCA.is_type(data_type),
    columns: &[
        ("component", Int64),
        ("explained_variance", Float64),
        ("index", Int64),
        ("name", Utf8View),
        ("loading", Float64),
    ],
    rows: |runtime, payload, _| components(runtime, payload),
};

pub fn apply(step: &Projector, vector: Vector, entries: &mut Entries) -> Result<()> {
    vector.check_complete(&step.input)?;
    step.numbers.apply(vector.entries(), entries);
    Ok(())
}

struct Settings {
    k: usize,
    center: bool,
}

impl Fit for Settings {
    const DOC: &'static FunctionDoc = &FIT_DOC;
    const STEP: &'static Step = &PCA;

    fn parse(options: &Options) -> Result<Self> {
        let Some(k) = options.integer("k", 1..=MAX_COMPONENTS)? else {
            return plan_err!(
                "option 'k' is missing; say how many components, as in pca_fit(features, {{k: 2}})"
            );
        };
        Ok(Self { k: k as usize, center: options.or_default().boolean("center")? })
    }

    fn needs_rows(&self) -> bool {
        true
    }

    fn fit(
        &self,
        query: &Query,
        summary: &mut Summary,
        layout: &Layout,
        rows: RowCounts,
    ) -> Result<ScalarValue> {
        if self.k > layout.size as usize {
            return exec_err!(
                "option 'k' is {}, but the vectors have only {} features; lower it",
                self.k,
                layout.size
            );
        }
        let (projection, converged) = pca::fit(summary, self.k, self.center).map_err(sql_error)?;
        if !converged {
            query.warn(
                "did not converge, so the last components are approximate; scale the features, or lower k",
            );
        }
        Projector::value(&projection, layout, rows, (self.center, converged))
    }
}

fn components(runtime: &Runtime, payload: Payload) -> Result<Vec<ArrayRef>> {
    let step = runtime.steps.projectors.decode(payload)?;
    let (projection, names) = (&step.numbers, step.input.names());
    let indices: BTreeSet<u32> = projection.indices.iter().chain(names.keys()).copied().collect();
    let cells = || {
        (0..projection.explained.len())
            .flat_map(|component| indices.iter().map(move |&index| (component, index)))
    };
    let loading =
        |(component, index): (usize, u32)| projection.loadings_of(index).map_or(0.0, |all| all[component]);
    Ok(vec![
        Arc::new(Int64Array::from_iter_values(cells().map(|(component, _)| component as i64))),
        Arc::new(Float64Array::from_iter_values(
            cells().map(|(component, _)| projection.explained[component]),
        )),
        Arc::new(Int64Array::from_iter_values(cells().map(|(_, index)| index.into()))),
        Arc::new(cells().map(|(_, index)| names.get(&index).copied()).collect::<StringViewArray>()),
        Arc::new(Float64Array::from_iter_values(cells().map(loading))),
    ])
}
