//! Plans or runs a part of the statement alone, with the `WITH` queries that it can see.

use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Fields};
use datafusion::common::{DFSchemaRef, DataFusionError, Result, ScalarValue, Spans, internal_err};
use datafusion::logical_expr::{self, Subquery};
use datafusion::sql::sqlparser::ast::helpers::attached_token::AttachedToken;
use datafusion::sql::sqlparser::ast::{
    Expr, FunctionArg, FunctionArgExpr, ObjectName, Query, SelectItem, SetExpr, Spanned, TableFactor,
    TableFunctionArgs, TableWithJoins, Value, VisitorMut, With,
};

use super::queries::Resolver;
use super::requests::{Answer, Request};
use crate::dialect::build::select_over;
use crate::dialect::literal::expr_of;
use crate::dialect::rewrites::table_arguments::table_count;
use crate::dialect::search::is_subquery;
use crate::dialect::syntax::{Flow, error_at, flow, last_part, query_of, table, visit};

impl Resolver<'_> {
    /// The names in `query` must be resolved.
    pub fn ask(
        &mut self,
        mut query: Box<Query>,
        request: fn(Box<Query>) -> Request,
        may_fail: bool,
    ) -> Result<Answer> {
        for level in self.with_queries.iter().rev() {
            let cte_tables: Vec<_> =
                level.queries.iter().filter_map(|named| named.definition.clone()).collect();
            if !cte_tables.is_empty() {
                query = query_of(Box::new(SetExpr::Query(query)));
                query.with = Some(With {
                    with_token: AttachedToken::empty(),
                    recursive: level.is_recursive,
                    cte_tables,
                });
            }
        }
        self.requests.ask(request(query), may_fail)
    }

    /// The columns of `SELECT item FROM from`, whose names must be resolved. `None` only if it `may_fail`, and does.
    pub fn schema_of(
        &mut self,
        item: SelectItem,
        from: &[TableWithJoins],
        may_fail: bool,
    ) -> Result<Option<DFSchemaRef>> {
        Ok(match self.ask(select_over(vec![item], from.to_vec())?, Request::Schema, may_fail)? {
            Answer::Schema(schema) => Some(schema),
            _ => None,
        })
    }

    /// `None` if it `may_fail` and cannot be planned alone, as when it reads an outer query.
    pub fn type_of(
        &mut self,
        expr: Option<&Expr>,
        from: &[TableWithJoins],
        may_fail: bool,
    ) -> Result<Option<DataType>> {
        let Some(expr) = expr else { return Ok(None) };
        let schema = self.schema_of(SelectItem::UnnamedExpr(expr.clone()), from, may_fail)?;
        Ok(schema.and_then(|schema| Some(schema.fields().first()?.data_type().clone())))
    }

    fn table_name(&mut self, mut query: Box<Query>) -> Result<ObjectName> {
        self.query(&mut query)?;
        match self.ask(query, Request::Table, false)? {
            Answer::Table(name) => Ok(name),
            _ => internal_err!("expected a table"),
        }
    }

    /// A table that stands for `query`, and its columns.
    pub fn table_of(&mut self, query: Box<Query>) -> Result<(TableFactor, Fields)> {
        let name = self.table_name(query)?;
        let fields = self.sources.find(&name, &None).map(|source| source.plan.schema().fields().clone());
        Ok((table(name), fields.unwrap_or_default()))
    }

    fn rows_of(&mut self, mut query: Box<Query>) -> Result<Vec<RecordBatch>> {
        self.query(&mut query)?;
        match self.ask(query, Request::Rows, false)? {
            Answer::Rows(batches) => Ok(batches),
            _ => internal_err!("expected rows"),
        }
    }

    /// Runs a query of one column of text.
    pub fn texts_of(&mut self, query: Box<Query>) -> Result<Vec<String>> {
        let mut texts = Vec::new();
        for batch in self.rows_of(query)? {
            texts.extend(
                cast(batch.column(0), &DataType::Utf8)?
                    .as_string::<i32>()
                    .iter()
                    .flatten()
                    .map(str::to_owned),
            );
        }
        Ok(texts)
    }

    /// A table that stands for a call with subqueries: in a table's place each gives rows, and elsewhere a value.
    pub fn call_with_queries(
        &mut self,
        function: &ObjectName,
        mut arguments: TableFunctionArgs,
    ) -> Result<ObjectName> {
        let mut tables = Vec::new();
        for argument in arguments.args.iter_mut().take(table_count(function)) {
            let FunctionArg::Unnamed(FunctionArgExpr::Expr(Expr::Subquery(query))) = argument else {
                tables.push(None);
                continue;
            };
            let (shown, name) = (shown_name(query), self.table_name(query.clone())?);
            tables.push(self.sources.find(&name, &None).map(|source| {
                let rows = Subquery {
                    subquery: source.plan.clone().into(),
                    outer_ref_columns: Vec::new(),
                    spans: Spans::new(),
                };
                logical_expr::Expr::ScalarSubquery(rows).alias(shown)
            }));
            *argument = FunctionArg::Unnamed(FunctionArgExpr::Expr(Expr::value(Value::Null)));
        }
        visit(&mut arguments.args, &mut Evaluate { resolver: self, function })?;
        match self.requests.ask(Request::Call { function: function.clone(), arguments, tables }, false)? {
            Answer::Table(name) => Ok(name),
            _ => internal_err!("expected a table"),
        }
    }
}

/// What a table function calls `query`: the name of the table that it reads, if that is evident.
fn shown_name(query: &Query) -> String {
    if let SetExpr::Select(select) = &*query.body
        && let [TableWithJoins { relation: TableFactor::Table { name, args: None, .. }, joins }] =
            &select.from[..]
        && let Some(name) = last_part(name).filter(|name| joins.is_empty() && name.quote_style != Some('\''))
    {
        return name.value.clone();
    }
    "query".to_owned()
}

/// Replaces each subquery with its value.
struct Evaluate<'a, 'b> {
    resolver: &'a mut Resolver<'b>,
    function: &'a ObjectName,
}

impl Evaluate<'_, '_> {
    fn value(&mut self, subquery: &Expr) -> Result<Expr> {
        let batches = self
            .resolver
            .rows_of(select_over(vec![SelectItem::UnnamedExpr(subquery.clone())], Vec::new())?)?;
        let row = batches.iter().find(|batch| batch.num_rows() > 0);
        let value = row.map_or(Ok(ScalarValue::Null), |row| ScalarValue::try_from_array(row.column(0), 0))?;
        expr_of(&format!("{}: the subquery", self.function), &value)
            .map_err(|error| error_at(subquery.span(), error.message().into_owned()))
    }
}

impl VisitorMut for Evaluate<'_, '_> {
    type Break = DataFusionError;

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> Flow {
        if is_subquery(expr) { flow(self.value(expr).map(|value| *expr = value)) } else { Flow::Continue(()) }
    }
}
