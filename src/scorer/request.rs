//! The table `request`: its columns, and the placeholder that stands for it in a plan.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch, new_null_array};
use datafusion::arrow::compute::{CastOptions, cast, cast_with_options};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::{MemTable, Session, TableProvider};
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, ScalarValue, TableReference, plan_err};
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::{Expr, LogicalPlan, TableType};

use super::model_request::{converts, ignores_other_keys, is_required, request_schema};
use super::request_error::{RequestError, depends_on_other_rows};
use super::rows::{batch_of, nullable};
use crate::dialect::spelling::{same_name, suggestion};
use crate::engine::Engine;
use crate::functions::{level_texts, list_item};
use crate::model::Model;
use crate::provider::{Planned, forward_scan};
use crate::values::{Payloads, is_model, is_unsupervised};

const NAME: &str = "request";
pub const MISSING_KEY: &str = "the model needs this column; send it, as null if it has no value";
const MAX_EXAMPLES: usize = 10;

pub struct Request {
    pub declared: SchemaRef,
    /// The same columns, each of which may be NULL.
    pub schema: SchemaRef,
}

impl Request {
    /// Puts the placeholder in the table's place. Also returns single rows to try the query on.
    pub async fn replace_with_placeholder(engine: &Engine, query: &str) -> Result<(Self, Vec<RecordBatch>)> {
        let config = engine.context().copied_config();
        let defaults = &config.options().catalog;
        let catalog = engine.context().catalog(&defaults.default_catalog);
        let tables = catalog.and_then(|catalog| catalog.schema(&defaults.default_schema));
        let names = tables.map(|tables| tables.table_names()).unwrap_or_default();
        let name = match names.iter().find(|name| same_name(name, NAME)) {
            Some(name) => TableReference::bare(name.as_str()),
            None => {
                let Some(model) = only_model(engine, &names, query).await? else {
                    return plan_err!(
                        "the script declares no table {NAME}; add one with the keys of a request, \
                         as in CREATE TABLE {NAME} (site_id VARCHAR, device_type BIGINT)"
                    );
                };
                declare(engine, &model, false)?;
                TableReference::bare(NAME)
            }
        };
        let table = engine.context().table_provider(name.clone()).await?;
        let request = Self { schema: nullable(&table.schema()), declared: table.schema() };
        for column in request.schema.fields() {
            if table.get_column_default(column.name()).is_some() {
                return plan_err!(
                    "the column {} of {NAME} has a DEFAULT, but a missing key is NULL; use coalesce in the query",
                    column.name()
                );
            }
        }

        let mut examples = Vec::new();
        for batch in engine.context().read_table(table)?.limit(0, Some(MAX_EXAMPLES))?.collect().await? {
            let batch = batch_of(&request.schema, batch.columns().to_vec(), batch.num_rows())?;
            examples.extend((0..batch.num_rows()).map(|row| batch.slice(row, 1)));
        }
        // Some functions refuse NULL and others refuse unknown text, so no one row suits every query.
        let fills: [fn(&DataType) -> bool; 3] = [|_| true, |data_type| !data_type.is_string(), |_| false];
        for is_filled in fills {
            examples.push(request.made_up_row(is_filled)?);
        }

        engine.put_table(&name, Arc::new(Placeholder(Arc::clone(&request.schema))))?;
        engine.refresh_views(&name).await?;
        Ok((request, examples))
    }

    fn made_up_row(&self, is_filled: fn(&DataType) -> bool) -> Result<RecordBatch> {
        let cell = |data_type: &DataType| {
            let one = ScalarValue::Int32(Some(1)).cast_to(data_type).ok().filter(|_| is_filled(data_type));
            one.map_or_else(|| Ok(new_null_array(data_type, 1)), |one| one.to_array())
        };
        let cells = self.schema.fields().iter().map(|field| cell(field.data_type()));
        batch_of(&self.schema, cells.collect::<Result<_>>()?, 1)
    }

    /// The columns of `given` as those of the table.
    pub fn conform(&self, given: &RecordBatch) -> Result<RecordBatch, RequestError> {
        let fields = self.schema.fields();
        let mut columns = vec![None; fields.len()];
        for (field, column) in given.schema_ref().fields().iter().zip(given.columns()) {
            let refuse = |reason: String| RequestError::malformed(None, Some(field.name().as_str()), reason);
            let Some(position) = find_column(&self.declared, field.name()).map_err(refuse)? else { continue };
            if columns[position]
                .replace(widened(column, self.declared.field(position)).map_err(refuse)?)
                .is_some()
            {
                return Err(refuse("it is given twice".to_owned()));
            }
        }
        if let Some((_, field)) = columns
            .iter()
            .zip(self.declared.fields())
            .find(|(column, field)| column.is_none() && is_required(field))
        {
            return Err(RequestError::malformed(None, Some(field.name()), MISSING_KEY));
        }
        let columns = columns.into_iter().zip(fields).map(|(column, field)| {
            column.unwrap_or_else(|| new_null_array(field.data_type(), given.num_rows()))
        });
        Ok(batch_of(&self.schema, columns.collect(), given.num_rows())?)
    }

    pub fn check_not_null(&self, requests: &RecordBatch) -> Result<(), RequestError> {
        for (field, column) in self.declared.fields().iter().zip(requests.columns()) {
            if !field.is_nullable()
                && let Some(row) =
                    column.logical_nulls().and_then(|nulls| nulls.iter().position(|valid| !valid))
            {
                let reason = "the column is NOT NULL; give it a value";
                return Err(RequestError::malformed(Some(row), Some(field.name().as_str()), reason));
            }
        }
        Ok(())
    }
}

/// Creates the table from the model's columns.
pub fn declare(engine: &Engine, model: &Model, requires_keys: bool) -> Result<()> {
    let table = MemTable::try_new(Arc::new(request_schema(model, requires_keys)?), vec![Vec::new()])?;
    engine.context().register_table(NAME, Arc::new(table)).map(drop)
}

/// The one model among the `tables` that `query` names, if `query` names the table `request` too.
async fn only_model(engine: &Engine, tables: &[String], query: &str) -> Result<Option<Model>> {
    let is_named = |name: &str| {
        query.split(|c: char| !c.is_alphanumeric() && c != '_').any(|word| same_name(word, name))
    };
    let mut models = Vec::new();
    for name in tables.iter().filter(|name| is_named(name) && is_named(NAME)) {
        let table = engine.context().table(TableReference::bare(name.as_str())).await?;
        if !table.schema().fields().iter().any(|field| is_model(field.data_type())) {
            continue;
        }
        for batch in table.limit(0, Some(2))?.collect().await? {
            for column in batch.columns().iter().filter(|column| is_model(column.data_type())) {
                models.extend((0..column.len()).map(|row| (Arc::clone(column), row)));
            }
        }
    }
    match &models[..] {
        [(column, row)] if is_unsupervised(Payloads::new(column)?.bytes(*row)) => Ok(None),
        [(column, row)] => Model::from_array(column, *row).map(Some),
        _ => Ok(None),
    }
}

/// The position of the column spelt exactly so, or else of the only one in another letter case.
/// `None` for a name that is to be ignored.
pub fn find_column(schema: &Schema, name: &str) -> Result<Option<usize>, String> {
    let names = || schema.fields().iter().map(|field| field.name().as_str());
    if let Some(position) = names().position(|known| known == name) {
        return Ok(Some(position));
    }
    let mut found = names().enumerate().filter(|(_, known)| same_name(known, name));
    match (found.next(), found.next()) {
        (Some((position, _)), None) => Ok(Some(position)),
        (Some((_, one)), Some((_, other))) => Err(format!("it could be {one} or {other}; spell it exactly")),
        (None, _) if ignores_other_keys(schema) => Ok(None),
        (None, _) => Err(format!("{NAME} has no such column{}", suggestion(name, names()))),
    }
}

/// Casts only where nothing is lost.
fn widened(column: &ArrayRef, field: &Field) -> Result<ArrayRef, String> {
    fn fits(given: &DataType, wanted: &DataType) -> bool {
        match (given, wanted) {
            (DataType::Null, _) | (DataType::Float32, DataType::Float64) => true,
            _ if given == wanted => true,
            (DataType::Dictionary(_, values), _) => fits(values, wanted),
            (DataType::List(given), DataType::List(wanted)) => fits(given.data_type(), wanted.data_type()),
            _ if given.is_integer() => wanted.is_integer() || *wanted == DataType::Float64,
            _ => given.is_string() && wanted.is_string(),
        }
    }
    let (given, wanted) = (column.data_type(), field.data_type());
    if given == wanted {
        return Ok(Arc::clone(column));
    }
    // A model reads a level or a number from its text too.
    let level_type = list_item(wanted).unwrap_or(wanted);
    if converts(field) && level_type.is_string() && !given.is_nested() {
        return level_texts(column)
            .and_then(|texts| Ok(cast(&texts, wanted)?))
            .map_err(|error| error.message().into_owned());
    }
    if !fits(given, wanted) {
        return Err(format!("it is {given}, and {NAME} declares {wanted}; cast it"));
    }
    let strict = CastOptions { safe: false, ..CastOptions::default() };
    cast_with_options(column, wanted, &strict).map_err(|error| error.to_string())
}

/// Whether `plan` itself is the scan of the table.
pub fn is_request(plan: &LogicalPlan) -> bool {
    let LogicalPlan::TableScan(scan) = plan else { return false };
    source_as_provider(&scan.source).is_ok_and(|table| table.downcast_ref::<Placeholder>().is_some())
}

pub fn reads_request(plan: &LogicalPlan) -> Result<bool> {
    let ended = plan.apply_with_subqueries(|step| {
        Ok(if is_request(step) { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
    })?;
    Ok(ended == TreeNodeRecursion::Stop)
}

#[derive(Debug)]
struct Placeholder(SchemaRef);

impl Placeholder {
    /// Reached only from inside a table function, where the compiler cannot see it.
    fn plan_scan(
        &self,
        _: &dyn Session,
        _: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Planned<'static> {
        Box::pin(std::future::ready(Err(depends_on_other_rows("a table function"))))
    }
}

impl TableProvider for Placeholder {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.0)
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    forward_scan!();
}
