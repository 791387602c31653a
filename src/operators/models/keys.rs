//! Groups, sorts and joins by the handles of models, in place of their bytes.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{Aggregate, Expr, ExprSchemable, GroupingSet, LogicalPlan, Projection};

use super::handles::{Handles, has_models};
use super::packed::{pack, unpack};
use crate::dialect::types::holds;
use crate::values::is_fitted;

/// With [`PICKING_AGGREGATES`], those that only compare, count or keep their arguments, and keep a copy for each group.
const COPYING_AGGREGATES: [&str; 7] =
    ["array_agg", "collect_list", "collect_set", "count", "max", "min", "nth_value"];

/// The aggregates that give their first argument from one of the group's rows.
const PICKING_AGGREGATES: [&str; 7] =
    ["any_value", "first", "first_value", "last", "last_value", "max_by", "min_by"];

/// Rewrites one node of an optimised plan.
pub fn handles_for_keys(mut node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let inputs: Vec<_> = node.inputs().iter().map(|input| Arc::clone(input.schema())).collect();
    if !inputs.iter().any(|input| has_models(input.as_arrow())) {
        return Ok(Transformed::no(node));
    }
    let (keys, names) = (Keys(Arc::default()), NamePreserver::new_for_projection());
    match &mut node {
        LogicalPlan::Aggregate(aggregate) => return keys.aggregate(aggregate).map(Transformed::yes),
        LogicalPlan::Sort(sort) => {
            for key in &mut sort.expr {
                keys.replace(&mut key.expr, &inputs[0])?;
            }
        }
        LogicalPlan::Join(join) => {
            for (left, right) in &mut join.on {
                keys.replace(left, &inputs[0])?;
                keys.replace(right, &inputs[1])?;
            }
        }
        LogicalPlan::Window(window) => {
            for expr in &mut window.window_expr {
                let name = names.save(expr);
                if let Expr::WindowFunction(call) = unaliased(expr) {
                    let order = call.params.order_by.iter_mut().map(|key| &mut key.expr);
                    for key in call.params.partition_by.iter_mut().chain(order) {
                        keys.replace(key, &inputs[0])?;
                    }
                }
                *expr = name.restore(std::mem::take(expr));
            }
        }
        _ => return Ok(Transformed::no(node)),
    }
    Ok(Transformed::yes(node))
}

fn unaliased(expr: &mut Expr) -> &mut Expr {
    match expr {
        Expr::Alias(alias) => unaliased(&mut alias.expr),
        other => other,
    }
}

struct Keys(Arc<Handles>);

impl Keys {
    fn replace(&self, expr: &mut Expr, input: &DFSchema) -> Result<()> {
        if holds(&expr.get_type(input)?, is_fitted) {
            *expr = self.0.replacing_function().call(vec![std::mem::take(expr)]);
        }
        Ok(())
    }

    /// The aggregate on handles, under a projection that restores the models.
    fn aggregate(&self, aggregate: &Aggregate) -> Result<LogicalPlan> {
        let (input, names) = (aggregate.input.schema(), NamePreserver::new_for_projection());
        let (mut groups, mut calls) = (aggregate.group_expr.clone(), aggregate.aggr_expr.clone());
        let keys = groups.iter_mut().flat_map(|group| match group {
            Expr::GroupingSet(GroupingSet::Cube(keys) | GroupingSet::Rollup(keys)) => {
                keys.iter_mut().collect()
            }
            Expr::GroupingSet(GroupingSet::GroupingSets(sets)) => sets.iter_mut().flatten().collect(),
            key => vec![key],
        });
        for key in keys {
            let name = names.save(key);
            self.replace(unaliased(key), input)?;
            *key = name.restore(std::mem::take(key));
        }
        for expr in &mut calls {
            let name = names.save(expr);
            if let Expr::AggregateFunction(call) = unaliased(expr)
                && [COPYING_AGGREGATES, PICKING_AGGREGATES].as_flattened().contains(&call.func.name())
            {
                let order = call.params.order_by.iter_mut().map(|key| &mut key.expr);
                for argument in call.params.args.iter_mut().chain(order) {
                    self.replace(argument, input)?;
                }
                if PICKING_AGGREGATES.contains(&call.func.name())
                    && let Some(picked) = call.params.args.first_mut()
                    && let model_type = picked.get_type(input)?
                    && is_fitted(&model_type)
                {
                    *picked = pack(std::mem::take(picked), &model_type);
                }
            }
            *expr = name.restore(std::mem::take(expr));
        }
        if groups == aggregate.group_expr && calls == aggregate.aggr_expr {
            return Ok(LogicalPlan::Aggregate(aggregate.clone()));
        }
        let schema = Arc::clone(&aggregate.schema);
        let on_handles = Aggregate::try_new(Arc::clone(&aggregate.input), groups, calls)?;
        let fields = schema.fields().iter().zip(on_handles.schema.fields());
        let restored = schema.columns().into_iter().zip(fields).map(|(column, (field, computed))| {
            let mut value = Expr::Column(column.clone());
            if !holds(field.data_type(), is_fitted) {
                return value;
            }
            if computed.data_type() == &DataType::Binary {
                value = unpack(value, field.data_type());
            }
            self.0.restoring_function().call(vec![value]).alias_qualified(column.relation, column.name)
        });
        let restored = restored.collect();
        Projection::try_new_with_schema(restored, Arc::new(LogicalPlan::Aggregate(on_handles)), schema)
            .map(LogicalPlan::Projection)
    }
}
