//! The tables, files and table functions that a statement reads. Each is opened once, for its columns.

use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::common::{DataFusionError, Result, TableReference};
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::logical_expr::planner::{
    PlannedRelation, RelationPlanner, RelationPlannerContext, RelationPlanning,
};
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{
    self, ObjectName, Query, TableFactor, TableFunctionArgs, TableObject, VisitorMut,
};
use datafusion::sql::sqlparser::tokenizer::Span;

use crate::dialect::identifier::QUOTE;
use crate::dialect::message::user_message;
use crate::dialect::spelling::{respell, same_name, suggestion};
use crate::dialect::syntax::{
    Flow, error_at, flow, last_part, parts_mut, select_from, table, visit_statement, with_query_names,
};
use crate::dialect::upstream::parser::table_sample;

type Reference = (ObjectName, Option<TableFunctionArgs>);

#[derive(Debug)]
pub struct Source {
    written: Reference,
    /// As the catalog spells it.
    pub name: ObjectName,
    pub plan: LogicalPlan,
    /// A file or table function, which is costly to open again.
    is_reused: bool,
}

#[derive(Debug)]
pub struct Sources(Vec<Source>);

impl Sources {
    pub async fn open(state: &SessionState, statement: &mut Statement) -> Result<Self> {
        let mut found = References::default();
        visit_statement(statement, &mut found)?;
        let mut sources = Vec::new();
        for written in found.tables {
            let (mut name, arguments) = written.clone();
            let Some(last) = last_part(&name).cloned() else { continue };
            let is_table = match arguments {
                None => respell_table(state, &mut name)?,
                Some(_) => {
                    respell_function(state, &mut name)?;
                    false
                }
            };
            if !is_table
                && arguments.is_none()
                && found.with_queries.iter().any(|query| same_name(query, &last.value))
            {
                continue;
            }
            let is_function = arguments.is_some();
            let plan = open(state, name.clone(), arguments).await.map_err(|error| {
                let text = user_message(&error);
                if text.starts_with("table '") && text.ends_with("' not found") {
                    let known = table_names(state);
                    let hint =
                        suggestion(&last.value, known.iter().chain(&found.with_queries).map(String::as_str));
                    let shown = name.to_string().replace(QUOTE, "");
                    return error_at(last.span, format!("no table named {shown}{hint}"));
                }
                if let Some(column) = text.strip_prefix("no column named ").filter(|_| is_function) {
                    let fault = format!(
                        "{name}: cannot compute with {column} here; an argument names a table or a column, so put \
                         an expression in a view, and write a name inside the options as text"
                    );
                    return error_at(last.span, fault);
                }
                point_at(error, last.span)
            })?;
            sources.push(Source { written, name, plan, is_reused: !is_table });
        }
        Ok(Self(sources))
    }

    pub fn plans(&self) -> impl Iterator<Item = &LogicalPlan> {
        self.0.iter().map(|source| &source.plan)
    }

    pub fn find(&self, name: &ObjectName, arguments: &Option<TableFunctionArgs>) -> Option<&Source> {
        self.0.iter().find(|source| source.written.0 == *name && source.written.1 == *arguments)
    }
}

impl RelationPlanner for Sources {
    fn plan_relation(
        &self,
        factor: TableFactor,
        _: &mut dyn RelationPlannerContext,
    ) -> Result<RelationPlanning> {
        if let TableFactor::Table { name, args, alias, .. } = &factor
            && let Some(source) = self
                .0
                .iter()
                .find(|source| source.is_reused && source.name == *name && source.written.1 == *args)
        {
            return Ok(RelationPlanning::Planned(Box::new(PlannedRelation::new(
                source.plan.clone(),
                alias.clone(),
            ))));
        }
        Ok(RelationPlanning::Original(Box::new(factor)))
    }
}

async fn open(
    state: &SessionState,
    name: ObjectName,
    arguments: Option<TableFunctionArgs>,
) -> Result<LogicalPlan> {
    let mut factor = table(name);
    if let TableFactor::Table { args, .. } = &mut factor {
        *args = arguments;
    }
    let query = ast::Statement::Query(select_from("true", factor)?);
    Ok(match state.statement_to_plan(Statement::Statement(Box::new(query))).await? {
        LogicalPlan::Projection(constant) => Arc::unwrap_or_clone(constant.input),
        plan => plan,
    })
}

fn point_at(error: DataFusionError, span: Span) -> DataFusionError {
    match error_at(span, String::new()).diagnostic() {
        Some(diagnostic) if error.diagnostic().is_none() => error.with_diagnostic(diagnostic.clone()),
        _ => error,
    }
}

fn table_names(state: &SessionState) -> Vec<String> {
    state.schema_for_ref("any").map(|schema| schema.table_names()).unwrap_or_default()
}

fn respell_function(state: &SessionState, name: &mut ObjectName) -> Result<()> {
    let known = || state.table_functions().keys().map(String::as_str);
    if let [function] = &mut parts_mut(name)[..] {
        function.quote_style = None;
        if !respell(function, known())? {
            let hint = suggestion(&function.value, known());
            return Err(error_at(function.span, format!("no table function named {function}{hint}")));
        }
    }
    Ok(())
}

/// Gives each part of a table's name the catalog's spelling, and says whether the table is there.
pub fn respell_table(state: &SessionState, name: &mut ObjectName) -> Result<bool> {
    const INFORMATION_SCHEMA: &str = "information_schema";
    let mut parts = parts_mut(name);
    let Some(table) = parts.pop().filter(|table| table.quote_style != Some('\'')) else { return Ok(false) };
    let mut find = |known: Vec<String>, default: &String| match parts.pop() {
        Some(part) => respell(part, known.iter().map(String::as_str)).map(|_| part.value.clone()),
        None => Ok(default.clone()),
    };
    let (catalogs, defaults) = (state.catalog_list(), &state.config_options().catalog);
    let all_catalogs = catalogs.catalog_names().into_iter().filter_map(|name| catalogs.catalog(&name));
    let schemas =
        all_catalogs.flat_map(|catalog| catalog.schema_names()).chain([INFORMATION_SCHEMA.to_owned()]);
    let schema = find(schemas.collect(), &defaults.default_schema)?;
    let catalog = find(catalogs.catalog_names(), &defaults.default_catalog)?;
    match state.schema_for_ref(TableReference::full(catalog, schema, "any")) {
        Ok(schema) => respell(table, schema.table_names().iter().map(String::as_str)),
        Err(_) => Ok(false),
    }
}

#[derive(Default)]
struct References {
    tables: Vec<Reference>,
    with_queries: Vec<String>,
}

impl References {
    fn add(&mut self, reference: Reference) {
        if !self.tables.contains(&reference) {
            self.tables.push(reference);
        }
    }
}

impl VisitorMut for References {
    type Break = DataFusionError;

    fn pre_visit_statement(&mut self, statement: &mut ast::Statement) -> Flow {
        if let ast::Statement::Insert(ast::Insert { table: TableObject::TableName(name), .. }) = statement {
            self.add((name.clone(), None));
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_query(&mut self, query: &mut Query) -> Flow {
        self.with_queries.extend(with_query_names(query));
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, factor: &mut TableFactor) -> Flow {
        if let TableFactor::Table { name, args, .. } = factor {
            self.add((name.clone(), args.clone()));
        }
        flow(table_sample::check(factor))
    }
}
