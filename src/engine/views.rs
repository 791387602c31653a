//! Tracks which tables each view reads, so that it can be planned again. A stock view goes on reading a table that was replaced or dropped.

use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{DataFusionError, Result, TableReference, plan_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, TableType};
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{self, Query, TableFactor, VisitorMut, visit_expressions};

use crate::dialect::names::has_inner_queries;
use crate::dialect::spelling::same_name;
use crate::dialect::syntax::{Flow, last_part, visit_statement, with_query_names};
use crate::provider::{Planned, forward_scan};

pub fn is_view(statement: &Statement) -> bool {
    matches!(statement, Statement::Statement(inner) if matches!(**inner, ast::Statement::CreateView(_)))
}

#[derive(Clone)]
pub struct View {
    pub name: TableReference,
    pub statement: Statement,
    /// Whether its plan depends on rows, as the columns of a `PIVOT` do.
    pub has_inner_queries: bool,
    reads: Reads,
}

/// The names in a view that may stand for tables.
#[derive(Clone, Default)]
struct Reads {
    /// Each with the schema written before it.
    tables: Vec<(Option<String>, String)>,
    with_queries: Vec<String>,
    function_arguments: Vec<String>,
}

impl Reads {
    fn may_include(&self, table: &TableReference) -> bool {
        let mut names = self.tables.iter().map(|(_, name)| name).chain(&self.function_arguments);
        names.any(|name| same_name(name, table.table()))
    }

    fn must_include(&self, table: &TableReference) -> bool {
        self.tables.iter().any(|(schema, name)| {
            same_name(name, table.table())
                && same_name(schema.as_deref().unwrap_or("public"), table.schema().unwrap_or_default())
                && !self.with_queries.iter().any(|query| same_name(query, name))
        })
    }
}

impl VisitorMut for Reads {
    type Break = DataFusionError;

    fn pre_visit_query(&mut self, query: &mut Query) -> Flow {
        self.with_queries.extend(with_query_names(query));
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, factor: &mut TableFactor) -> Flow {
        match factor {
            TableFactor::Table { args: Some(args), .. } => {
                let _ = visit_expressions(&args.args, |argument| {
                    self.function_arguments.extend(match argument {
                        ast::Expr::Identifier(name) => Some(name.value.clone()),
                        ast::Expr::CompoundIdentifier(parts) => parts.last().map(|name| name.value.clone()),
                        ast::Expr::Value(text) => text.clone().into_string(),
                        _ => None,
                    });
                    ControlFlow::<()>::Continue(())
                });
            }
            TableFactor::Table { name, .. } => {
                let schema = name.0.iter().rev().nth(1).and_then(|part| Some(part.as_ident()?.value.clone()));
                self.tables.extend(last_part(name).map(|table| (schema, table.value.clone())));
            }
            _ => {}
        }
        ControlFlow::Continue(())
    }
}

#[derive(Default)]
pub struct Views(Vec<View>);

impl Views {
    /// Checks a view that is about to be created.
    pub fn check_new(
        &self,
        name: TableReference,
        mut statement: Statement,
        state: &SessionState,
    ) -> Result<View> {
        let mut reads = Reads::default();
        visit_statement(&mut statement, &mut reads)?;
        let readers = self.readers(&name, Reads::must_include);
        if reads.must_include(&name) || readers.iter().any(|reader| reads.must_include(&reader.name)) {
            return plan_err!(
                "the view {} would read itself; give it another name, or make it a table",
                name.table()
            );
        }
        Ok(View { name, has_inner_queries: has_inner_queries(&statement, state)?, statement, reads })
    }

    pub fn extend(&mut self, view: Option<View>) {
        self.0.extend(view);
    }

    pub fn remove(&mut self, name: &TableReference) {
        self.0.retain(|view| view.name != *name);
    }

    /// The views to plan again when `changed` is replaced, each after the views that it reads.
    pub fn dependents(&self, changed: &TableReference) -> Vec<View> {
        Self::in_order(self.readers(changed, Reads::may_include))
    }

    /// In the same order.
    pub fn all(&self) -> Vec<View> {
        Self::in_order(self.0.clone())
    }

    fn in_order(mut stale: Vec<View>) -> Vec<View> {
        let mut ordered = Vec::new();
        while !stale.is_empty() {
            let waits = |view: &View| {
                stale.iter().any(|other| other.name != view.name && view.reads.may_include(&other.name))
            };
            ordered.push(stale.remove(stale.iter().position(|view| !waits(view)).unwrap_or(0)));
        }
        ordered
    }

    /// The views that read `table`, directly or through others.
    fn readers(&self, table: &TableReference, reads: fn(&Reads, &TableReference) -> bool) -> Vec<View> {
        let mut readers: Vec<View> = Vec::new();
        let mut unvisited = vec![table];
        while let Some(table) = unvisited.pop() {
            for view in self.0.iter().filter(|view| view.name != *table && reads(&view.reads, table)) {
                if readers.iter().all(|reader| reader.name != view.name) {
                    readers.push(view.clone());
                    unvisited.push(&view.name);
                }
            }
        }
        readers
    }
}

/// Replaces a view whose query no longer plans, until one of its tables changes again.
#[derive(Debug)]
pub struct BrokenView {
    pub schema: SchemaRef,
    pub fault: String,
}

impl BrokenView {
    fn plan_scan<'a>(
        &'a self,
        _: &'a dyn Session,
        _: Option<&'a Vec<usize>>,
        _: &'a [Expr],
        _: Option<usize>,
    ) -> Planned<'a> {
        Box::pin(async move { plan_err!("{}", self.fault) })
    }
}

impl TableProvider for BrokenView {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::View
    }

    forward_scan!();
}
