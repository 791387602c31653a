//! The tables, files and table functions that a statement reads. Each is opened once, for its columns.

use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::catalog::{self, TableFunction, TableFunctionImpl, TableProvider};
use datafusion::common::{DataFusionError, Result, TableReference};
use datafusion::execution::SessionState;
use datafusion::logical_expr::planner::{
    PlannedRelation, RelationPlanner, RelationPlannerContext, RelationPlanning,
};
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{
    self, ObjectName, Query, TableFactor, TableFunctionArgs, TableObject, VisitorMut,
};
use datafusion::sql::sqlparser::tokenizer::Span;

use crate::dialect::build::ident;
use crate::dialect::calls;
use crate::dialect::identifier::QUOTE;
use crate::dialect::message::user_message;
use crate::dialect::rewrites::before_names;
use crate::dialect::rewrites::generators::SPARK_GENERATORS;
use crate::dialect::search::{any_expr, is_subquery};
use crate::dialect::spelling::{respell, same_name, suggestion};
use crate::dialect::syntax::{
    Flow, error_at, last_part, parts_mut, select_from, table, visit_statement, with_query_names,
};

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

#[derive(Clone, Debug)]
pub struct Sources {
    all: Vec<Arc<Source>>,
    /// See [`has_inner_queries`].
    pub has_inner_queries: bool,
}

/// Whether a part of `statement` may be run while it is planned. Call it on the statement as it was written.
pub fn has_inner_queries(statement: &Statement, state: &SessionState) -> Result<bool> {
    let (mut statement, mut found) = (statement.clone(), References::default());
    before_names(&mut statement, state)?;
    visit_statement(&mut statement, &mut found)?;
    Ok(found.has_inner_queries)
}

impl Sources {
    pub async fn open(state: &SessionState, statement: &mut Statement) -> Result<Self> {
        let mut found = References::default();
        visit_statement(statement, &mut found)?;
        let mut all = Vec::new();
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
            let plan = open(state, name.clone(), arguments).await.map_err(|error| {
                let text = user_message(&error);
                let is_missing = text.starts_with("table '") && text.ends_with("' not found");
                if is_missing { no_such_table(state, &name, &found.with_queries) } else { error }
            })?;
            all.push(Arc::new(Source { written, name, plan, is_reused: !is_table }));
        }
        Ok(Self { all, has_inner_queries: found.has_inner_queries })
    }

    /// Adds a table of the rows of `plan`, and returns its name.
    pub fn add(&mut self, plan: LogicalPlan) -> ObjectName {
        let name = ObjectName::from(ident(&format!("(query {})", self.all.len())));
        self.all.push(Arc::new(Source {
            written: (name.clone(), None),
            name: name.clone(),
            plan,
            is_reused: true,
        }));
        name
    }

    /// Adds the result of a table function, whose first arguments are `tables` where those are given.
    pub async fn call(
        &mut self,
        state: &SessionState,
        mut name: ObjectName,
        arguments: TableFunctionArgs,
        tables: Vec<Option<Expr>>,
    ) -> Result<ObjectName> {
        respell_function(state, &mut name)?;
        let mut state = state.clone();
        if let Some(function) = state.table_functions().get(&name.to_string()).cloned() {
            state.register_udtf(&name.to_string(), Arc::new(WithTables { function, tables }));
        }
        Ok(self.add(open(&state, name, Some(arguments)).await?))
    }

    pub fn plans(&self) -> impl Iterator<Item = &LogicalPlan> {
        self.all.iter().map(|source| &source.plan)
    }

    pub fn find(&self, name: &ObjectName, arguments: &Option<TableFunctionArgs>) -> Option<&Source> {
        self.all
            .iter()
            .map(|source| &**source)
            .find(|source| source.written.0 == *name && source.written.1 == *arguments)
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
                .all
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

/// A table function with planned queries for its tables, which SQL cannot pass to it.
#[derive(Debug)]
struct WithTables {
    function: Arc<TableFunction>,
    tables: Vec<Option<Expr>>,
}

impl TableFunctionImpl for WithTables {
    fn call_with_args(&self, call: catalog::TableFunctionArgs) -> Result<Arc<dyn TableProvider>> {
        let mut arguments = call.exprs().to_vec();
        for (argument, table) in arguments.iter_mut().zip(&self.tables) {
            table.iter().for_each(|table| argument.clone_from(table));
        }
        self.function
            .create_table_provider_with_args(catalog::TableFunctionArgs::new(&arguments, call.session()))
    }
}

async fn open(
    state: &SessionState,
    name: ObjectName,
    arguments: Option<TableFunctionArgs>,
) -> Result<LogicalPlan> {
    let (span, is_function) = (last_part(&name).map_or(Span::empty(), |last| last.span), arguments.is_some());
    let mut factor = table(name.clone());
    if let TableFactor::Table { args, .. } = &mut factor {
        *args = arguments;
    }
    let mut statement = Statement::Statement(Box::new(ast::Statement::Query(select_from("true", factor)?)));
    if is_function {
        calls::before_planning(&mut statement, state)?;
    }
    match state.statement_to_plan(statement).await {
        Ok(LogicalPlan::Projection(constant)) => Ok(Arc::unwrap_or_clone(constant.input)),
        Ok(plan) => Ok(plan),
        Err(error) => {
            Err(match user_message(&error).strip_prefix("no column named ").filter(|_| is_function) {
                Some(column) => error_at(
                    span,
                    format!("{name}: needs a constant, not the column {column}; write text in single quotes"),
                ),
                None => point_at(error, span),
            })
        }
    }
}

pub fn no_such_table(state: &SessionState, name: &ObjectName, with_queries: &[String]) -> DataFusionError {
    const FILE_ENDINGS: [&str; 6] = ["csv", "tsv", "parquet", "json", "jsonl", "gz"];
    let (shown, last) =
        (name.to_string().replace(QUOTE, ""), last_part(name).cloned().unwrap_or_else(|| ident("")));
    let hint = match FILE_ENDINGS.contains(&last.value.as_str()) && name.0.len() > 1 {
        true => format!("; for a file, write '{shown}' in single quotes"),
        false => suggestion(&last.value, table_names(state).iter().chain(with_queries).map(String::as_str)),
    };
    error_at(last.span, format!("no table named {shown}{hint}"))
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
            let hint = match state.scalar_functions().contains_key(&function.value.to_lowercase()) {
                true => format!("; {function} gives a value, so call it after SELECT"),
                false => suggestion(&function.value, known().chain(SPARK_GENERATORS)),
            };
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
    has_inner_queries: bool,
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
        let has_subquery =
            |args: &Option<TableFunctionArgs>| args.iter().any(|given| any_expr(&given.args, is_subquery));
        self.has_inner_queries |= match factor {
            TableFactor::Table { args, .. } if has_subquery(args) => true,
            TableFactor::Table { name, args, sample, .. } => {
                self.add((name.clone(), args.clone()));
                sample.is_some()
            }
            TableFactor::Derived { sample, .. } => sample.is_some(),
            other => matches!(other, TableFactor::Pivot { .. } | TableFactor::Unpivot { .. }),
        };
        ControlFlow::Continue(())
    }
}
