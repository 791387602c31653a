use ctrsql_learn::stats::ranking::{GroupedRows, group_auc, push_label};
use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::scalar::ScalarValue;
use serde::{Deserialize, Serialize};

use super::scored::{FirstArgument, Scored};
use super::sorted_rows::{Metric, SortedRows, group_keys};
use crate::error::sql_error;
use crate::functions::support::aggregate::{AggregateFunction, accumulator};
use crate::functions::support::arguments::Kind;
use crate::functions::support::doc::{FunctionDoc, Section};

static DOC: FunctionDoc = FunctionDoc {
    name: "group_auc",
    section: Section::Metrics,
    syntax: "group_auc(group, label, score [, weight])",
    description: "The mean of the groups' AUCs, weighted by their rows: how well the scores order each user's or \
        query's own rows. Groups with one class are left out, and it is an error if none has both. A group is a value \
        of any type, such as `struct(user, day)`. Rows with a NULL are skipped.",
    options: &[],
    example: "SELECT group_auc(user_id, click, p) AS group_auc\n\
        FROM (VALUES (1, 0, 0.1), (1, 1, 0.2), (2, 0, 0.8), (2, 1, 0.9)) AS t(user_id, click, p);",
};

pub static FUNCTION: AggregateFunction = AggregateFunction {
    doc: &DOC,
    bind: |call| call.expect(&[Kind::Group, Kind::Label, Kind::Number("score"), Kind::Number("weight")], 3),
    returns: || DataType::Float64,
    accumulator: accumulator::<SortedRows<GroupAuc, 4>>,
    works_in_windows: true,
};

#[derive(Serialize, Deserialize)]
struct GroupAuc(Scored);

impl Default for GroupAuc {
    fn default() -> Self {
        Self(Scored::new(FirstArgument::Group))
    }
}

impl Metric<4> for GroupAuc {
    fn add(&mut self, rows: &mut GroupedRows, args: &[ArrayRef]) -> Result<()> {
        let groups = group_keys(&args[0])?;
        self.0.visit_numbered(&args[1..], |row, label, score, weight| {
            if let Some(group) = groups[row] {
                push_label(rows, group, label, score, weight);
            }
            Ok(())
        })
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.0.merge(other.0)
    }

    fn finish(&self, rows: &mut GroupedRows) -> Result<ScalarValue> {
        self.0.refuse_swap()?;
        Ok(group_auc(rows).map_err(sql_error)?.into())
    }
}
