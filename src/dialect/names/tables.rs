//! Walks the tables after `FROM`, and expands those that are not plain: generators, samples, `PIVOT` and `UNPIVOT`.

use datafusion::common::{Result, internal_err};
use datafusion::sql::sqlparser::ast::{
    Expr, Ident, Join, JoinConstraint, JoinOperator, ObjectName, TableAlias, TableFactor, TableWithJoins,
    Value,
};

use super::queries::{Resolver, WithQuery};
use super::scope::{Relation, Scope, columns, matching_items};
use crate::dialect::build::ident;
use crate::dialect::rewrites::generators::Generator;
use crate::dialect::rewrites::lateral::{self, Rows};
use crate::dialect::rewrites::pivot::Pivot;
use crate::dialect::rewrites::sample::Sample;
use crate::dialect::rewrites::unpivot;
use crate::dialect::search::{alias_mut, any_expr, is_subquery, without_brackets};
use crate::dialect::spelling::respell;
use crate::dialect::syntax::{alias, derived, last_part, parts_mut, select_from};

impl Resolver<'_> {
    pub fn from(&mut self, from: &mut [TableWithJoins]) -> Result<Scope> {
        let mut scope = Scope::new();
        for tables in from {
            let first = scope.len();
            let joins = std::mem::take(&mut tables.joins);
            if let TableFactor::Function { .. } = tables.relation {
                *tables = self.generate(
                    None,
                    &tables.relation,
                    &JoinOperator::CrossJoin(JoinConstraint::None),
                    &mut scope,
                )?;
            } else {
                scope.extend(self.factor(&mut tables.relation, &scope)?);
            }
            for mut join in joins {
                if let TableFactor::Function { .. } = join.relation {
                    *tables =
                        self.generate(Some(tables.clone()), &join.relation, &join.join_operator, &mut scope)?;
                } else {
                    self.join(&mut join, &mut scope, first)?;
                    tables.joins.push(join);
                }
            }
        }
        Ok(scope)
    }

    /// The left side is the tables of `scope` from `first` on.
    fn join(&mut self, join: &mut Join, scope: &mut Scope, first: usize) -> Result<()> {
        let mut right = self.factor(&mut join.relation, scope)?;
        let left = &scope[first..];
        let keys: Vec<String> = match constraint(&mut join.join_operator) {
            Some(JoinConstraint::Natural) => columns(left).map(str::to_owned).collect(),
            Some(JoinConstraint::Using(keys)) => {
                let keys = keys.iter_mut().flat_map(parts_mut);
                keys.map(|key| respell(key, columns(left)).map(|_| key.value.clone()))
                    .collect::<Result<_>>()?
            }
            _ => Vec::new(),
        };
        if let [relation] = &mut right[..]
            && let Some(items) = matching_items(&mut relation.columns, &keys)?
        {
            // Without a name, its key would clash with the other side's.
            let name = relation.planned_name().cloned();
            let name = Some(alias(&name.unwrap_or_else(|| format!("(table {})", scope.len()))));
            join.relation = derived(select_from(&items, join.relation.clone())?, name);
        }
        if let Some(natural @ JoinConstraint::Natural) = constraint(&mut join.join_operator) {
            let shared = columns(&right).filter(|name| keys.iter().any(|key| key == name));
            let shared: Vec<_> = shared.map(|name| ObjectName::from(ident(name))).collect();
            // The name of an expression with no alias is known only to the planner.
            if !shared.is_empty() && !shared.iter().any(|name| name.to_string().contains(['(', ' '])) {
                *natural = JoinConstraint::Using(shared);
            }
        }
        let middle = scope.len();
        scope.extend(right);
        if let Some(JoinConstraint::On(condition)) = constraint(&mut join.join_operator) {
            self.within(scope[first..].to_vec(), |this| this.expressions(condition))?;
        }
        match join.join_operator {
            JoinOperator::LeftSemi(_) | JoinOperator::LeftAnti(_) => scope.truncate(middle),
            JoinOperator::RightSemi(_) | JoinOperator::RightAnti(_) => drop(scope.drain(first..middle)),
            _ => {}
        }
        Ok(())
    }

    /// `left` joined to a generator, whose columns are added to `scope`.
    fn generate(
        &mut self,
        left: Option<TableWithJoins>,
        factor: &TableFactor,
        join: &JoinOperator,
        scope: &mut Scope,
    ) -> Result<TableWithJoins> {
        let TableFactor::Function { name, args, with_ordinality, alias: given, .. } = factor else {
            return internal_err!("expected a generator");
        };
        let mut generator = Generator::new(name, args, *with_ordinality)?;
        self.within(scope.clone(), |this| this.expressions(&mut generator.arguments))?;
        let data_type = self.type_of(generator.typed_argument(), left.as_slice(), !generator.needs_type())?;
        let given_name = given.as_ref().map(|given| &given.name).filter(|name| !name.value.is_empty());
        let mut names: Vec<_> =
            given.iter().flat_map(|given| &given.columns).map(|column| column.name.clone()).collect();
        if names.is_empty() && generator.name() == "unnest" && generator.arguments.len() == 1 {
            names.extend(given_name.cloned());
        }
        let columns = generator.columns(data_type.as_ref(), &names)?;
        let is_true = |condition: &Expr| matches!(without_brackets(condition), Expr::Value(literal) if literal.value == Value::Boolean(true));
        let (rows, mut condition) = match join {
            JoinOperator::CrossJoin(JoinConstraint::None) | JoinOperator::Join(JoinConstraint::None) | JoinOperator::Inner(JoinConstraint::None) => (generator.rows, None),
            JoinOperator::Join(JoinConstraint::On(on)) | JoinOperator::Inner(JoinConstraint::On(on)) => (generator.rows, Some(on.clone())),
            JoinOperator::Left(on) | JoinOperator::LeftOuter(on)
                if *on == JoinConstraint::None || matches!(on, JoinConstraint::On(condition) if is_true(condition)) =>
            {
                (if generator.rows == Rows::Same { Rows::Same } else { Rows::PerElementOrNull }, None)
            }
            _ => return Err(generator.error("is joined by a comma, CROSS JOIN, JOIN ... ON or LEFT JOIN ... ON true; put other conditions in WHERE")),
        };
        self.tables_met += 1;
        let numbered = || format!("{}:{}", generator.name(), self.tables_met);
        let mut relation = Relation::unnamed(columns.iter().map(|column| column.name.clone()).collect());
        relation.name.push(given_name.map_or_else(numbered, |name| name.value.clone()));
        relation.number = Some(self.tables_met);
        relation.new_name = self.requests.renamed.contains(&self.tables_met).then(numbered);
        let name = relation.new_name.clone().unwrap_or_else(|| relation.name.concat());
        scope.push(relation);
        self.within(scope.clone(), |this| this.expressions(&mut condition))?;
        Ok(lateral::extend(left, &name, columns, rows, condition))
    }

    /// The innermost `WITH` query that `name` stands for. `name` gets its spelling.
    fn with_query(&self, name: &mut Ident) -> Result<Option<&WithQuery>> {
        for with in self.with_queries.iter().rev() {
            if respell(name, with.queries.iter().map(|query| query.relation.name[0].as_str()))? {
                return Ok(with.queries.iter().rfind(|query| query.relation.name[0] == name.value));
            }
        }
        Ok(None)
    }

    /// Replaces a sample, `PIVOT`, `UNPIVOT` or call with subqueries by a table that DataFusion can plan.
    fn expand(&mut self, factor: &mut TableFactor) -> Result<()> {
        let mut name = alias_mut(factor).and_then(|name| name.clone());
        let query = if let Some(sample) = Sample::take(factor)? {
            name = match (name, &*factor) {
                (Some(given), _) => Some(TableAlias { columns: Vec::new(), ..given }),
                (None, TableFactor::Table { name, .. }) => last_part(name).map(|name| alias(&name.value)),
                _ => None,
            };
            if sample.is_seeded() {
                let (source, fields) = self.table_of(select_from("*", factor.clone())?)?;
                sample.seeded_rows(source, &fields)?
            } else {
                sample.random_rows(factor.clone())?
            }
        } else if let Some(pivot) = Pivot::of(factor)? {
            let (source, fields) = self.table_of(pivot.source.clone())?;
            pivot.query(source, &fields, self.state, |values| self.texts_of(values))?
        } else if let TableFactor::Unpivot { table, value, name, columns, null_inclusion, .. } = factor {
            let (source, fields) = self.table_of(select_from("*", *table.clone())?)?;
            unpivot::query(source, &fields, (value, name, columns), null_inclusion.as_ref())?
        } else {
            if let TableFactor::Table { name, args, .. } = factor
                && let Some(arguments) = args.take_if(|given| any_expr(&given.args, is_subquery))
            {
                *name = self.call_with_queries(name, arguments)?;
            }
            return Ok(());
        };
        *factor = derived(query, name);
        Ok(())
    }

    /// `before` has the tables to the left, which a lateral one can see.
    fn factor(&mut self, factor: &mut TableFactor, before: &Scope) -> Result<Scope> {
        self.expand(factor)?;
        let relation = match factor {
            TableFactor::Table { name, args, alias: given, .. } => {
                if let ([table], None) = (&mut parts_mut(name)[..], &args)
                    && table.quote_style != Some('\'')
                    && let Some(query) = self.with_query(table)?
                {
                    if query.planned_name != table.value {
                        given.get_or_insert_with(|| alias(&table.value));
                        **table = ident(&query.planned_name);
                    }
                    query.relation.clone()
                } else {
                    let Some(source) = self.sources.find(name, args) else { return Ok(Vec::new()) };
                    // Part by part, which keeps each one's position in the text.
                    for (part, spelled) in
                        parts_mut(name).into_iter().zip(parts_mut(&mut source.name.clone()))
                    {
                        *part = Ident { span: part.span, ..spelled.clone() };
                    }
                    let schema = source.plan.schema();
                    let name = schema
                        .iter()
                        .find_map(|(table, _)| table.map(|table| table.to_vec()))
                        .unwrap_or_default();
                    Relation {
                        name,
                        ..Relation::unnamed(
                            schema.fields().iter().map(|field| field.name().clone()).collect(),
                        )
                    }
                }
            }
            TableFactor::Derived { lateral, subquery, .. } => {
                let visible = if *lateral { before.clone() } else { Scope::new() };
                Relation::unnamed(self.within(visible, |this| this.query(subquery))?)
            }
            TableFactor::NestedJoin { table_with_joins, alias } => {
                let inner = self.from(std::slice::from_mut(table_with_joins))?;
                if alias.is_none() {
                    return Ok(inner);
                }
                Relation::unnamed(columns(&inner).map(str::to_owned).collect())
            }
            TableFactor::UNNEST { array_exprs, .. } => {
                self.within(before.clone(), |this| this.expressions(array_exprs))?;
                Relation::default()
            }
            _ => return Ok(Vec::new()),
        };
        let Some(given) = alias_mut(factor) else { return Ok(Vec::new()) };
        self.tables_met += 1;
        let mut relation = Relation { number: Some(self.tables_met), ..relation.aliased(given.as_ref()) };
        if self.requests.renamed.contains(&self.tables_met) {
            let name =
                format!("{}:{}", relation.name.last().map_or("table", String::as_str), self.tables_met);
            given.get_or_insert_with(|| alias("")).name = ident(&name);
            relation.new_name = Some(name);
        }
        Ok(vec![relation])
    }
}

fn constraint(join: &mut JoinOperator) -> Option<&mut JoinConstraint> {
    use JoinOperator::*;
    match join {
        Join(on) | Inner(on) | Left(on) | LeftOuter(on) | Right(on) | RightOuter(on) | FullOuter(on)
        | LeftSemi(on) | RightSemi(on) | LeftAnti(on) | RightAnti(on) => Some(on),
        _ => None,
    }
}
