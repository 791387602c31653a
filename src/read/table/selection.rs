//! The files that a query's filters leave to be read.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::datatypes::Schema;
use datafusion::catalog::Session;
use datafusion::common::DFSchema;
use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::utils::split_binary;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};

use super::columns::Origin;
use super::snapshot::Snapshot;
use crate::read::condition::Condition;

/// It holds every wanted row and perhaps others, so the filters are still applied to what is read.
#[derive(Clone)]
pub struct Selection {
    /// The numbers of the files, rising.
    pub files: Vec<usize>,
    /// What is left to test within them.
    pub condition: Option<Condition>,
}

impl Selection {
    pub fn of(snapshot: &Snapshot, filters: &[Expr], state: &dyn Session) -> Self {
        let condition = Condition::of(filters, &snapshot.stored_schema);
        let by_folder = filters.iter().filter_map(|filter| may_match(snapshot, filter, state));
        let by_log = snapshot
            .log
            .as_ref()
            .zip(condition.as_ref())
            .and_then(|(log, condition)| log.may_match(condition));
        let files = match by_folder.chain(by_log).reduce(|a, b| &a & &b) {
            Some(kept) => kept.set_indices().collect(),
            None => (0..snapshot.files.len()).collect(),
        };
        Self { files, condition }
    }

    /// Whether `filter` might skip anything.
    pub fn can_use(snapshot: &Snapshot, filter: &Expr) -> bool {
        let has_subquery = |expr: &Expr| {
            Ok(matches!(
                expr,
                Expr::ScalarSubquery(_)
                    | Expr::InSubquery(_)
                    | Expr::Exists(_)
                    | Expr::SetComparison(_)
                    | Expr::OuterReferenceColumn(..)
            ))
        };
        let has_key = filter.column_refs().iter().any(|column| per_file(snapshot, &column.name).is_some());
        !filter.is_volatile()
            && !filter.exists(has_subquery).unwrap_or(true)
            && (has_key || Condition::of(std::slice::from_ref(filter), &snapshot.stored_schema).is_some())
    }
}

fn per_file<'a>(snapshot: &'a Snapshot, name: &str) -> Option<&'a ArrayRef> {
    match &snapshot.origins[snapshot.schema.index_of(name).ok()?] {
        Origin::PerFile(values) => Some(values),
        _ => None,
    }
}

/// For each file, whether its partition values let `filter` be true. `None` if they do not tell.
///
/// An error tells nothing either. The filter meets it again, if it meets such a row.
fn may_match(snapshot: &Snapshot, filter: &Expr, state: &dyn Session) -> Option<BooleanBuffer> {
    let parts =
        |operator| split_binary(filter, operator).into_iter().map(|part| may_match(snapshot, part, state));
    match filter {
        Expr::BinaryExpr(BinaryExpr { op: Operator::And, .. }) => {
            return parts(Operator::And).flatten().reduce(|a, b| &a & &b);
        }
        Expr::BinaryExpr(BinaryExpr { op: Operator::Or, .. }) => {
            return parts(Operator::Or).reduce(|a, b| Some(&a? | &b?))?;
        }
        _ => {}
    }
    let filter = unnormalize_col(filter.clone());
    let (mut fields, mut arrays) = (Vec::new(), Vec::new());
    for column in filter.column_refs() {
        arrays.push(Arc::clone(per_file(snapshot, &column.name)?));
        fields.push(snapshot.schema.field_with_name(&column.name).ok()?.clone());
    }
    let values = RecordBatch::try_new(Arc::new(Schema::new(fields)), arrays).ok()?;
    let test = state.create_physical_expr(filter, &DFSchema::try_from(values.schema()).ok()?).ok()?;
    let holds = test.evaluate(&values).ok()?.into_array(values.num_rows()).ok()?;
    let (holds, nulls) = holds.as_boolean_opt()?.clone().into_parts();
    Some(nulls.map_or_else(|| holds.clone(), |nulls| &holds & nulls.inner()))
}
