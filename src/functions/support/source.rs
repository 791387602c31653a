//! The table or view that a table function's argument names.

use datafusion::arrow::datatypes::{DataType, Fields};
use datafusion::catalog::Session;
use datafusion::common::{Column, Result, TableReference, plan_err};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};

use super::arguments::{describe, is_text, plain, spell};
use super::column_list::find_name;
use super::doc::{OptionDoc, option};
use super::options::{Options, nearest};

pub const WEIGHT: OptionDoc = option(
    "weight",
    "",
    "the name, as text, of a column that says how many rows each stands for; with it a label may be a rate",
);

#[derive(Clone, Debug)]
pub struct Source {
    pub name: String,
    pub plan: LogicalPlan,
}

fn text(argument: &Expr) -> Option<&str> {
    argument.as_literal()?.try_as_str()?
}

impl Source {
    /// Finds the table that is named bare or as text, in any letter case. The engine passes a query as a named subquery.
    pub fn find(session: &dyn Session, argument: &Expr) -> Result<Self> {
        if let Expr::Alias(named) = argument
            && let Expr::ScalarSubquery(query) = &*named.expr
        {
            return Ok(Self { name: named.name.clone(), plan: query.subquery.as_ref().clone() });
        }
        let reference = match (argument, text(argument)) {
            (Expr::Column(column), _) => {
                TableReference::parse_str_normalized(&column.quoted_flat_name(), true)
            }
            (_, Some(text)) => TableReference::parse_str_normalized(text, true),
            _ => {
                return plan_err!(
                    "{} is not the name of a table; store it with CREATE TABLE or CREATE VIEW first",
                    spell(argument)
                );
            }
        };
        let defaults = &session.config_options().catalog;
        let wanted = reference.clone().resolve(&defaults.default_catalog, &defaults.default_schema);
        let schema = session
            .catalog_list()
            .catalog(&wanted.catalog)
            .and_then(|catalog| catalog.schema(&wanted.schema));
        let names = schema.as_ref().map_or(Vec::new(), |schema| schema.table_names());
        let position = find_name(names.iter().map(String::as_str), &wanted.table)?;
        // Table functions are planned synchronously. A catalogue in memory answers at once.
        let lookup = schema
            .zip(position)
            .map(|(schema, position)| futures::executor::block_on(schema.table(&names[position])));
        let (Some(position), Some(provider)) = (position, lookup.transpose()?.flatten()) else {
            if let Some(path) = text(argument).filter(|text| text.contains(['/', '.'])) {
                return plan_err!(
                    "there is no table or view '{path}'; if it is a file, write CREATE VIEW t AS SELECT * FROM '{path}' first"
                );
            }
            let hint = nearest(&wanted.table, names.iter().map(String::as_str));
            let hint = hint.map_or("create it first".to_owned(), |name| format!("did you mean {name}?"));
            return plan_err!("there is no table or view {reference} to read; {hint}");
        };
        let name = names[position].clone();
        let scan =
            LogicalPlanBuilder::scan(TableReference::bare(&*name), provider_as_source(provider), None)?;
        Ok(Self { name, plan: scan.build()? })
    }

    pub fn fields(&self) -> &Fields {
        self.plan.schema().fields()
    }

    /// The position of the column that an argument names, bare or as text.
    pub fn column(&self, argument: &Expr) -> Result<usize> {
        match (argument, text(argument)) {
            (Expr::Column(column), _) => self.column_named(&column.name),
            (_, Some(name)) => self.column_named(name),
            _ => plan_err!(
                "{} is not the name of a column; compute it in a view, and name that view's column",
                spell(argument)
            ),
        }
    }

    /// The position of a column, in any letter case.
    pub fn column_named(&self, name: &str) -> Result<usize> {
        let names = || self.fields().iter().map(|field| field.name().as_str());
        match (find_name(names(), name)?, nearest(name, names())) {
            (Some(position), _) => Ok(position),
            (None, Some(near)) => plan_err!("table {} has no column {name}; did you mean {near}?", self.name),
            (None, None) => plan_err!("table {} has no columns", self.name),
        }
    }

    /// The position of the column that an argument names, which must be able to hold labels.
    pub fn label(&self, argument: &Expr) -> Result<usize> {
        let position = self.column(argument)?;
        let field = &self.fields()[position];
        if is_text(field.data_type()) {
            return plan_err!(
                "the label {0} is text; compare it with the text that means a click, as in \
                 CREATE VIEW labelled AS SELECT * REPLACE ({0} = 'yes' AS {0}) FROM {1}",
                field.name(),
                self.name
            );
        }
        let fits = |data_type: &DataType| data_type.is_numeric() || *data_type == DataType::Boolean;
        self.typed(position, "label", "0/1, -1/+1 or boolean", fits)
    }

    /// The position of the column that the option [`WEIGHT`] names.
    pub fn weight(&self, options: &Options) -> Result<Option<usize>> {
        let position =
            |name: String| self.typed(self.column_named(&name)?, "weight", "a number", DataType::is_numeric);
        options.text(WEIGHT.name)?.map(position).transpose()
    }

    /// Gives `position` back if its column `fits` or is an untyped NULL.
    pub fn typed(
        &self,
        position: usize,
        noun: &str,
        rule: &str,
        fits: fn(&DataType) -> bool,
    ) -> Result<usize> {
        let field = &self.fields()[position];
        match plain(field.data_type()) {
            data_type if fits(data_type) || data_type.is_null() => Ok(position),
            other => plan_err!(
                "the {noun} must be {rule}, but {} is {}; name another column, or convert it in a view",
                field.name(),
                describe(other)
            ),
        }
    }

    pub fn expr(&self, position: usize) -> Expr {
        Expr::Column(Column::from(self.plan.schema().qualified_field(position)))
    }

    /// The plan that reads these columns, in this order. One may come twice.
    pub fn select(&self, positions: &[usize]) -> Result<LogicalPlan> {
        let columns =
            positions.iter().enumerate().map(|(new, &position)| self.expr(position).alias(new.to_string()));
        LogicalPlanBuilder::from(self.plan.clone()).project(columns)?.build()
    }
}
