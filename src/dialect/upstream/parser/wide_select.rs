//! DataFusion's SQL planner compares the printed name of each selected column with all those before it,
//! so `SELECT *` takes time that grows with the square of the number of columns.
//!
//! A statement that only passes a wide table on, as in `CREATE VIEW log AS SELECT * FROM 'log.csv'`, is
//! planned with one constant in place of `*`. That projection is then taken off the plan.

use std::sync::Arc;

use datafusion::logical_expr::{DdlStatement, LogicalPlan};
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{self, SelectItem, SetExpr, TableFactor, Value};

/// Narrower tables plan in a few milliseconds as they are.
pub const WIDE_TABLE_COLUMNS: usize = 200;

/// The statement as it was written, for a view's definition.
pub struct Narrowed(String);

/// Replaces the `*` of a statement whose query is `SELECT * FROM table [WHERE ...]`.
pub fn narrow(statement: &mut Statement) -> Option<Narrowed> {
    let Statement::Statement(statement) = statement else { return None };
    let written = statement.to_string();
    let query = match &mut **statement {
        ast::Statement::Query(query) => query,
        ast::Statement::CreateView(view) if view.columns.is_empty() => &mut view.query,
        ast::Statement::CreateTable(table) if table.columns.is_empty() && table.constraints.is_empty() => {
            table.query.as_mut()?
        }
        _ => return None,
    };
    let whole = query.to_string();
    let SetExpr::Select(select) = &mut *query.body else { return None };
    let table @ TableFactor::Table { .. } = &select.from.first()?.relation else { return None };
    let filter = select.selection.as_ref().map_or(String::new(), |condition| format!(" WHERE {condition}"));
    (whole == format!("SELECT * FROM {table}{filter}")).then(|| {
        select.projection = vec![SelectItem::UnnamedExpr(ast::Expr::value(Value::Boolean(true)))];
        Narrowed(written)
    })
}

impl Narrowed {
    /// Gives the plan its columns back.
    pub fn restore(self, mut plan: LogicalPlan) -> LogicalPlan {
        let below = |plan: &LogicalPlan| match plan {
            LogicalPlan::Projection(constant) => Arc::clone(&constant.input),
            other => Arc::new(other.clone()),
        };
        match &mut plan {
            LogicalPlan::Ddl(DdlStatement::CreateView(view)) => {
                (view.input, view.definition) = (below(&view.input), Some(self.0));
            }
            LogicalPlan::Ddl(DdlStatement::CreateMemoryTable(table)) => table.input = below(&table.input),
            query => return Arc::unwrap_or_clone(below(query)),
        }
        plan
    }
}

/// Counts how often the planner asks a call for its name: about n² times while the fault is there.
#[cfg(test)]
#[tokio::test]
async fn datafusion_still_compares_every_pair_of_columns() {
    use std::sync::atomic::{AtomicUsize, Ordering};

    use datafusion::arrow::datatypes::DataType;
    use datafusion::common::Result;
    use datafusion::logical_expr::{
        ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDFImpl, Signature, Volatility,
    };

    static NAMED: AtomicUsize = AtomicUsize::new(0);

    #[derive(Debug, PartialEq, Eq, Hash)]
    struct Counted(Signature);

    impl ScalarUDFImpl for Counted {
        fn name(&self) -> &str {
            "counted"
        }

        fn schema_name(&self, args: &[Expr]) -> Result<String> {
            NAMED.fetch_add(1, Ordering::Relaxed);
            Ok(format!("counted({})", args[0]))
        }

        fn signature(&self) -> &Signature {
            &self.0
        }

        fn return_type(&self, _: &[DataType]) -> Result<DataType> {
            Ok(DataType::Int64)
        }

        fn invoke_with_args(&self, mut call: ScalarFunctionArgs) -> Result<ColumnarValue> {
            Ok(call.args.remove(0))
        }
    }

    let ctx = datafusion::prelude::SessionContext::new();
    ctx.register_udf(Counted(Signature::any(1, Volatility::Immutable)).into());
    let columns: Vec<_> = (0..WIDE_TABLE_COLUMNS).map(|column| format!("counted({column})")).collect();
    ctx.state().create_logical_plan(&format!("SELECT {}", columns.join(", "))).await.unwrap();
    assert!(
        NAMED.load(Ordering::Relaxed) > WIDE_TABLE_COLUMNS.pow(2) / 4,
        "the planner is linear now, so {} can go",
        file!()
    );
}
