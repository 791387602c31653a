//! Expands a select list: its generators, the aliases that it uses, and the stars that DataFusion cannot expand.

use std::ops::ControlFlow;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DFSchema, DataFusionError, Result};
use datafusion::sql::sqlparser::ast::{
    Expr, FunctionArg, FunctionArgExpr, FunctionArguments, Ident, ObjectName, Query, Select, SelectItem,
    SelectItemQualifiedWildcardKind, Spanned, TableWithJoins, VisitorMut,
};

use super::queries::Resolver;
use super::scope::{Relation, is_known, respell_qualifier};
use crate::dialect::build::{cross_joined, ident, named, star, template, text, unnamed_argument};
use crate::dialect::rewrites::aliases::Aliases;
use crate::dialect::rewrites::generators::Generator;
use crate::dialect::rewrites::lateral::{self, Rows};
use crate::dialect::rewrites::stars::{self, StarColumn};
use crate::dialect::search::{find_own, is_unnest, is_window, lower_name};
use crate::dialect::spelling::suggestion;
use crate::dialect::syntax::{Flow, error_at, flow, parts_mut, visit};
use crate::values::{is_fitted, is_vector};

impl Resolver<'_> {
    /// Call it within the scope of the tables, whose names must be resolved.
    pub fn expand_select_list(&mut self, select: &mut Select) -> Result<()> {
        let mut aliases = Aliases::new(select, self.state);
        let has_window = find_own(&select.projection, is_window).is_some();
        let (mut has_generator, mut items) = (find_own(&select.projection, is_unnest).is_some(), Vec::new());
        for mut item in std::mem::take(&mut select.projection) {
            let written = aliases.replace_in_item(&mut item, &|expr| is_known(expr, &self.scopes))?;
            let first = items.len();
            if let Some(generator) = Generator::of_item(&item, self.state)? {
                if has_generator || has_window {
                    return Err(generator.error(
                        "cannot share a SELECT with another generator or a window; use LATERAL VIEW",
                    ));
                }
                has_generator = true;
                let mut argument = generator.typed_argument().cloned();
                self.expressions(&mut argument)?;
                items.extend(generator.items(
                    &item,
                    self.type_of(argument.as_ref(), &select.from, !generator.needs_type())?.as_ref(),
                )?);
            } else if let Some(call) =
                stars::columns_call(&item).filter(|_| !self.state.scalar_functions().contains_key("columns"))
            {
                items.extend(stars::repeat_item(
                    &item,
                    &call,
                    &self.star_columns(None, &select.from, |_| true)?,
                )?);
            } else {
                items.push(match (item, written) {
                    (SelectItem::UnnamedExpr(expr), Some(written)) => named(expr, &written),
                    (SelectItem::ExprWithAliases { expr, .. }, _) => {
                        let fault = "AS (a, b) names the columns of a generator such as posexplode; give other values one name";
                        return Err(error_at(expr.span(), fault.to_owned()));
                    }
                    (item, _) => item,
                });
            }
            (first..items.len()).for_each(|position| aliases.define(&items[position], position));
        }
        aliases.replace(&mut select.selection, &|expr| is_known(expr, &self.scopes))?;
        let computed = aliases.finish(&mut items);
        // No star may include the columns that are added.
        let expands_all = !computed.is_empty();
        for item in items {
            select.projection.extend(self.expand_star(item, &select.from, expands_all)?);
        }
        let mut calls = StarsInCalls { resolver: self, from: &select.from, expands_all, open_queries: 0 };
        visit(&mut select.projection, &mut calls)?;
        visit(&mut select.selection, &mut calls)?;
        for mut column in computed {
            visit(
                &mut column.expr,
                &mut StarsInCalls { resolver: self, from: &select.from, expands_all, open_queries: 0 },
            )?;
            self.expressions(&mut column.expr)?;
            let name = column.name.clone();
            select.from = vec![lateral::extend(
                cross_joined(select.from.drain(..)),
                &name,
                vec![column],
                Rows::Same,
                None,
            )];
        }
        Ok(())
    }

    fn own_tables(&self) -> &[Relation] {
        self.scopes.last().map_or(&[], Vec::as_slice)
    }

    /// The columns of `*` or `table.*` whose types are `wanted`.
    fn star_columns(
        &mut self,
        table: Option<&ObjectName>,
        from: &[TableWithJoins],
        wanted: fn(&DataType) -> bool,
    ) -> Result<Vec<StarColumn>> {
        let mut item = star();
        if let Some(mut table) = table.cloned() {
            if respell_qualifier(&mut parts_mut(&mut table), self.own_tables())?.is_none() {
                return self.struct_fields(&mut table, from);
            }
            item = SelectItem::QualifiedWildcard(
                SelectItemQualifiedWildcardKind::ObjectName(table),
                Default::default(),
            );
        }
        let schema = self.schema_of(item, from, false)?.unwrap_or_else(|| DFSchema::empty().into());
        let columns = schema.iter().filter(|(_, field)| wanted(field.data_type())).map(|(table, field)| {
            // The planner makes up such a table for the merged key of a join.
            let table = table.filter(|table| !table.table().starts_with('(')).map(|table| table.to_vec());
            let parts: Vec<Ident> =
                table.iter().flatten().chain([field.name()]).map(|part| ident(part)).collect();
            (field.name().clone(), column_at(parts))
        });
        Ok(columns.collect())
    }

    fn struct_fields(&mut self, name: &mut ObjectName, from: &[TableWithJoins]) -> Result<Vec<StarColumn>> {
        let mut whole = column_at(parts_mut(name).into_iter().map(|part| part.clone()).collect());
        self.expressions(&mut whole)?;
        let Some(DataType::Struct(fields)) = self.type_of(Some(&whole), from, true)? else {
            let tables = self.own_tables().iter().filter_map(|table| table.name.last());
            let hint = suggestion(&name.to_string(), tables.map(String::as_str));
            return Err(error_at(name.span(), format!("no table or struct named {name}{hint}")));
        };
        fields
            .iter()
            .map(|field| {
                Ok((field.name().clone(), template("($1)[$2]", [whole.clone(), text(field.name())])?))
            })
            .collect()
    }

    fn expand_star(
        &mut self,
        mut item: SelectItem,
        from: &[TableWithJoins],
        always: bool,
    ) -> Result<Vec<SelectItem>> {
        let (table, options) = match &mut item {
            SelectItem::Wildcard(options) => (None, options),
            SelectItem::QualifiedWildcard(SelectItemQualifiedWildcardKind::ObjectName(table), options) => {
                (Some(table.clone()), options)
            }
            _ => return Ok(vec![item]),
        };
        let is_unknown = |mut table: ObjectName| {
            let is_qualified = |relation: &Relation| !relation.name.is_empty();
            // A subquery with no name keeps those of its own tables, which only the planner knows.
            let may_be_struct = is_known(
                &column_at(parts_mut(&mut table).into_iter().map(|part| part.clone()).collect()),
                &self.scopes,
            );
            matches!(respell_qualifier(&mut parts_mut(&mut table), self.own_tables()), Ok(None))
                && (may_be_struct || self.own_tables().iter().all(is_qualified))
        };
        if !(always || stars::needs_expanding(options) || table.clone().is_some_and(is_unknown)) {
            return Ok(vec![item]);
        }
        let columns = stars::apply(options, self.star_columns(table.as_ref(), from, |_| true)?)?;
        Ok(columns.into_iter().map(|(name, expr)| named(expr, &name)).collect())
    }
}

fn column_at(mut parts: Vec<Ident>) -> Expr {
    if parts.len() == 1 { Expr::Identifier(parts.remove(0)) } else { Expr::CompoundIdentifier(parts) }
}

/// Lists the columns of `* EXCLUDE (...)` and the like, where that is a function's argument.
struct StarsInCalls<'a, 'b> {
    resolver: &'a mut Resolver<'b>,
    from: &'a [TableWithJoins],
    expands_all: bool,
    open_queries: usize,
}

impl StarsInCalls<'_, '_> {
    fn expand(&mut self, arguments: &mut Vec<FunctionArg>) -> Result<()> {
        for argument in std::mem::take(arguments) {
            let options = match &argument {
                FunctionArg::Unnamed(FunctionArgExpr::WildcardWithOptions(options)) => options.clone(),
                FunctionArg::Unnamed(FunctionArgExpr::Wildcard) if self.expands_all => Default::default(),
                _ => {
                    arguments.push(argument);
                    continue;
                }
            };
            if options.opt_replace.is_some() || options.opt_rename.is_some() {
                let fault = "in a call, * takes only EXCLUDE, EXCEPT and ILIKE; replace or rename columns in a subquery";
                return Err(error_at(options.wildcard_token.0.span, fault.to_owned()));
            }
            // As in a column list, where a star passes over these.
            let plain = self
                .resolver
                .star_columns(None, self.from, |found| !is_vector(found) && !is_fitted(found))?;
            let all = self.resolver.star_columns(None, self.from, |_| true)?;
            let kept = stars::apply(&options, all)?.into_iter().filter(|column| plain.contains(column));
            arguments.extend(kept.map(|(_, column)| unnamed_argument(column)));
        }
        Ok(())
    }
}

impl VisitorMut for StarsInCalls<'_, '_> {
    type Break = DataFusionError;

    fn pre_visit_query(&mut self, _: &mut Query) -> Flow {
        self.open_queries += 1;
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, _: &mut Query) -> Flow {
        self.open_queries -= 1;
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> Flow {
        if let (Expr::Function(call), 0) = (expr, self.open_queries)
            && let FunctionArguments::List(list) = &mut call.args
            && lower_name(&call.name) != "count"
        {
            return flow(self.expand(&mut list.args));
        }
        ControlFlow::Continue(())
    }
}
