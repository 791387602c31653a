use ctrsql_learn::stats::delong::{Estimate, PairedRows, of_difference, push_pair};
use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::common::{Result, exec_err};
use datafusion::scalar::ScalarValue;
use serde::{Deserialize, Serialize};

use super::measures::{Measure, struct_type, struct_value};
use super::scored::{Scored, check_score};
use super::sorted_rows::{Metric, SortedRows};
use crate::error::sql_error;
use crate::functions::support::aggregate::{AggregateFunction, accumulator};
use crate::functions::support::arguments::{Kind, doubles};
use crate::functions::support::doc::{FunctionDoc, Section};

static DOC: FunctionDoc = FunctionDoc {
    name: "auc_test",
    section: Section::Metrics,
    syntax: "auc_test(label, a, b [, weight])",
    description: "DeLong's paired test of two scores of the same rows. A struct of the `difference`, which is the AUC \
        of `a` less that of `b`, its `standard_error`, and the two-sided `p_value`. The rows are taken to be \
        independent, and a weight counts as that many rows. NULL with one class. Rows with a NULL are skipped.",
    options: &[],
    example: "SELECT round(t.difference, 4) AS difference, round(t.p_value, 4) AS p_value\n\
        FROM (SELECT auc_test(value % 3 = 0, value % 6, value % 7) AS t FROM range(100));",
};

pub static FUNCTION: AggregateFunction = AggregateFunction {
    doc: &DOC,
    bind: |call| {
        call.expect(
            &[Kind::Label, Kind::Number("score a"), Kind::Number("score b"), Kind::Number("weight")],
            3,
        )
    },
    returns: || struct_type(MEASURES),
    accumulator: accumulator::<SortedRows<Paired, 3>>,
    works_in_windows: true,
};

const MEASURES: &[Measure<Estimate>] = &[
    ("difference", |estimate| Some(estimate.value)),
    ("standard_error", |estimate| estimate.standard_error),
    ("p_value", Estimate::p_value),
];

#[derive(Default, Serialize, Deserialize)]
struct Paired(Scored);

impl Metric<3> for Paired {
    fn add(&mut self, rows: &mut PairedRows, args: &[ArrayRef]) -> Result<()> {
        let [labels, first, second, weights @ ..] = args else { return exec_err!("an argument is missing") };
        let (scored, second) = ([labels, first].into_iter().chain(weights).cloned(), doubles(second)?);
        self.0.visit_numbered(&scored.collect::<Vec<_>>(), |row, label, first, weight| {
            if second.is_valid(row) {
                check_score(second.value(row))?;
                push_pair(rows, label, [first, second.value(row)], weight);
            }
            Ok(())
        })
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.0.merge(other.0)
    }

    fn finish(&self, rows: &mut PairedRows) -> Result<ScalarValue> {
        self.0.refuse_swap()?;
        struct_value(MEASURES, of_difference(rows).map_err(sql_error)?.as_ref())
    }
}
