//! Respells the names that each kind of statement has outside its queries.

use datafusion::common::Result;
use datafusion::sql::parser::{CopyToSource, Statement};
use datafusion::sql::sqlparser::ast::{
    self, AssignmentTarget, FromTable, ObjectName, TableObject, visit_relations_mut,
};

use super::queries::Resolver;
use super::scope::{Relation, columns};
use super::sources::{no_such_table, respell_table};
use crate::dialect::identifier::QUOTE;
use crate::dialect::spelling::{respell, spelling};
use crate::dialect::syntax::{flow, parts_mut};

impl Resolver<'_> {
    pub fn statement(&mut self, statement: &mut Statement) -> Result<()> {
        match statement {
            Statement::Statement(statement) => self.standard_statement(statement),
            Statement::Explain(explain) => self.statement(&mut explain.statement),
            Statement::CreateExternalTable(create) => self.table(&mut create.name),
            Statement::CopyTo(copy) => {
                let CopyToSource::Query(query) = &mut copy.source else { return Ok(()) };
                let names = self.query(query)?;
                for key in &mut copy.partitioned_by {
                    if let Some(name) =
                        spelling(key.trim_matches(['"', QUOTE]), names.iter().map(String::as_str))?
                    {
                        name.clone_into(key);
                    }
                }
                Ok(())
            }
            Statement::Reset(_) => Ok(()),
        }
    }

    fn standard_statement(&mut self, statement: &mut ast::Statement) -> Result<()> {
        use ast::Statement::*;
        match statement {
            Query(query) => self.query(query).map(drop),
            Explain { statement, .. } | Prepare { statement, .. } => self.standard_statement(statement),
            CreateTable(create) => {
                // Every table lasts only as long as the engine.
                create.temporary = false;
                self.table(&mut create.name)?;
                let declared = create.columns.iter().map(|column| column.name.value.clone()).collect();
                self.within(vec![Relation::unnamed(declared)], |this| {
                    this.expressions(&mut create.constraints)
                })?;
                self.expressions(&mut create.query)
            }
            CreateView(create) => {
                create.temporary = false;
                self.table(&mut create.name)?;
                self.expressions(&mut create.query)
            }
            Insert(insert) => {
                if let TableObject::TableName(name) = &mut insert.table
                    && let Some(target) = self.sources.find(name, &None)
                {
                    name.clone_from(&target.name);
                    for column in insert.columns.iter_mut().flat_map(parts_mut) {
                        respell(
                            column,
                            target.plan.schema().fields().iter().map(|field| field.name().as_str()),
                        )?;
                    }
                }
                self.expressions(&mut insert.source)
            }
            Update(update) => {
                let target = self.from(std::slice::from_mut(&mut update.table))?;
                for assignment in &mut update.assignments {
                    if let AssignmentTarget::ColumnName(name) = &mut assignment.target
                        && let Some(column) = parts_mut(name).pop()
                    {
                        respell(column, columns(&target))?;
                    }
                }
                self.within(target, |this| {
                    this.expressions(&mut update.assignments)?;
                    this.expressions(&mut update.selection)
                })
            }
            Delete(delete) => {
                let (FromTable::WithFromKeyword(from) | FromTable::WithoutKeyword(from)) = &mut delete.from;
                let target = self.from(from)?;
                self.within(target, |this| this.expressions(&mut delete.selection))
            }
            Drop { names, if_exists, object_type, .. } => names.iter_mut().try_for_each(|name| {
                let must_exist =
                    !*if_exists && matches!(object_type, ast::ObjectType::Table | ast::ObjectType::View);
                if respell_table(self.state, name)? || !must_exist {
                    Ok(())
                } else {
                    Err(no_such_table(self.state, name, &[]))
                }
            }),
            ShowCreate { obj_name, .. } => self.table(obj_name),
            other => {
                visit_relations_mut(other, |name| flow(self.table(name))).break_value().map_or(Ok(()), Err)
            }
        }
    }

    fn table(&self, name: &mut ObjectName) -> Result<()> {
        respell_table(self.state, name).map(drop)
    }
}
