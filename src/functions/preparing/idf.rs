use ctrsql_learn::prepare::idf::Idf;
use ctrsql_learn::prepare::summary::Summary;
use datafusion::common::{Result, exec_err};
use datafusion::scalar::ScalarValue;

use super::applying::{Entries, transform_vectors};
use super::fitting::{Fit, Fitting};
use crate::functions::support::aggregate::{AggregateFunction, Query, accumulator};
use crate::functions::support::arguments::Kind;
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;
use crate::functions::support::options_argument::bind_with_options;
use crate::functions::support::scalar::ScalarFunction;
use crate::values::prepared::{IDF, RowCounts, Step, Weighter};
use crate::values::{Layout, Vector, vector_type};

static FIT_DOC: FunctionDoc = FunctionDoc {
    name: "idf_fit",
    section: Section::Preparing,
    syntax: "idf_fit(features [, options])",
    description: "An aggregate that learns each feature's inverse document frequency from vectors of counts, as Spark \
        does: `ln((rows + 1) / (rows with the feature + 1))`.",
    options: &[option("min_docs", "0", "a feature in fewer rows gets the weight 0; Spark's `minDocFreq`")],
    example: "SELECT idf_fit(hash_features({words: tokenize(ad)})) AS weights\n\
        FROM (VALUES ('Cheap hotels'), ('Cheap, cheap flights')) AS t(ad);",
};

static APPLY_DOC: FunctionDoc = FunctionDoc {
    name: "idf",
    section: Section::Preparing,
    syntax: "idf(fitted, features)",
    description: "The vector with each count times its feature's weight from `idf_fit`: TF-IDF. A feature that every \
        row had keeps its entry, with the value 0.",
    options: &[],
    example: "CREATE TABLE ads AS SELECT * FROM (VALUES (1, 1, 0), (2, 0, 3)) AS t(cheap, hotels, flights);\n\
        CREATE TABLE fitted AS SELECT idf_fit(vector(*)) AS weights FROM ads;\n\
        SELECT idf(weights, vector(ads.*)) AS tf_idf FROM ads, fitted ORDER BY cheap;",
};

pub static FIT: AggregateFunction = AggregateFunction {
    doc: &FIT_DOC,
    bind: |call| bind_with_options(call, &[Kind::Vector], 1, Settings::parse),
    returns: || IDF.data_type(),
    accumulator: accumulator::<Fitting<Settings>>,
    works_in_windows: false,
};

pub static APPLY: ScalarFunction = ScalarFunction {
    doc: &APPLY_DOC,
    bind: |call| call.expect(&[Kind::Fitted(&IDF), Kind::Vector], 2),
    returns: vector_type,
    run: |batch| transform_vectors(batch, &batch.runtime.steps.weighters, apply),
};

pub fn apply(step: &Weighter, vector: Vector, entries: &mut Entries) -> Result<()> {
    vector.check_counts(&step.input)?;
    entries.extend(vector.entries().map(|(index, count)| (index, count * step.numbers.weight(index))));
    Ok(())
}

struct Settings {
    min_docs: i64,
}

impl Fit for Settings {
    const DOC: &'static FunctionDoc = &FIT_DOC;
    const STEP: &'static Step = &IDF;
    const TAKES_ONLY_COUNTS: bool = true;

    fn parse(options: &Options) -> Result<Self> {
        Ok(Self { min_docs: options.or_default().integer("min_docs", 0..=i64::MAX)? })
    }

    fn needs_rows(&self) -> bool {
        false
    }

    fn fit(&self, _: &Query, summary: &mut Summary, layout: &Layout, rows: RowCounts) -> Result<ScalarValue> {
        if summary.features.iter().all(|feature| feature.nonzero == 0) {
            return exec_err!(
                "the vocabulary is empty: none of the {} rows has a word; check the text, the stop words and min_count",
                rows.used
            );
        }
        Weighter::value(&Idf::fit(summary, self.min_docs as usize), layout, rows, self.min_docs)
    }
}
