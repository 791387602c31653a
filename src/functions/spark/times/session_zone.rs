//! Writes the session's time zone into each expression that depends on it.
//!
//! DataFusion reads an instant in the zone of its type, takes a local time for UTC, and fails on the local times that
//! a change of the clocks skips or repeats. Each such operation becomes a call that names its zone and has the same
//! type. With no session zone, only operations on instants whose own zone changes its clocks are replaced.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::expr::{ScalarFunction, WindowFunction};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{
    BinaryExpr, Cast, Expr, ExprSchemable, LogicalPlan, Operator, TryCast, WindowFrameBound, cast, lit,
};
use datafusion::optimizer::AnalyzerRule;

use super::arithmetic::ADD_INTERVAL;
use super::conversions::{CAST, TRY_CAST};
use super::formats::{FROM_UNIXTIME, TO_DATE, TO_TIMESTAMP, UNIX_TIMESTAMP};
use super::parts::TIMESTAMP_SECONDS;
use super::truncation::{BIN_START, DATE_TRUNC};
use super::zone::may_change_clocks;
use crate::functions::spark::adapter::{Adapter, IN_ZONE, coerce};
use crate::functions::support::arguments::{is_text, plain};

/// It runs after type coercion, which adds casts of its own.
#[derive(Debug)]
pub struct ApplyTimeZone;

impl AnalyzerRule for ApplyTimeZone {
    fn name(&self) -> &str {
        "ctrsql_apply_time_zone"
    }

    fn analyze(&self, plan: LogicalPlan, config: &ConfigOptions) -> Result<LogicalPlan> {
        let session = config.execution.time_zone.as_deref();
        if session.is_none() && !names_changing_zone(&plan)? {
            return Ok(plan);
        }
        let rewritten = plan.transform_up_with_subqueries(|node| {
            let schema = match &node {
                LogicalPlan::TableScan(scan) => {
                    DFSchema::try_from_qualified_schema(scan.table_name.clone(), &scan.source.schema())?
                }
                _ => merge_schema(&node.inputs()),
            };
            let (rewriter, names) = (Rewriter { schema: &schema, session }, NamePreserver::new(&node));
            node.map_expressions(|expr| {
                let name = names.save(&expr);
                Ok(expr.transform_up(|part| rewriter.rewrite(part))?.update_data(|expr| name.restore(expr)))
            })?
            .map_data(|node| match node {
                LogicalPlan::Values(_) | LogicalPlan::Extension(_) => Ok(node),
                // A call may be NULL where the cast that it replaces could not.
                node => node.recompute_schema(),
            })
        });
        rewritten.data()
    }
}

/// `expr` with the session's zone written into it, for an expression that is stored before types are coerced.
pub fn with_zone(expr: Expr, schema: &DFSchema, session: Option<&str>) -> Result<Expr> {
    let Ok(coerced) = coerce(expr.clone(), schema) else { return Ok(expr) };
    let rewritten = coerced.transform_up(|part| Rewriter { schema, session }.rewrite(part))?;
    Ok(if rewritten.transformed { rewritten.data } else { expr })
}

/// The first zone that was written into the expression of this SQL.
pub fn zone_named_in(sql: &str) -> Option<&str> {
    sql.split(IN_ZONE).skip(1).find_map(|rest| rest.strip_prefix("('")?.split('\'').next())
}

fn own_zone(data_type: &DataType) -> Option<&str> {
    match plain(data_type) {
        DataType::Timestamp(_, zone) => zone.as_deref(),
        _ => None,
    }
}

/// Whether a column, a cast or a call in the plan has instants in a zone that may change its clocks.
fn names_changing_zone(plan: &LogicalPlan) -> Result<bool> {
    let changes = |data_type: &DataType| own_zone(data_type).is_some_and(may_change_clocks);
    let makes_instant = |expr: &Expr| match expr {
        Expr::Cast(Cast { field, .. }) | Expr::TryCast(TryCast { field, .. }) => changes(field.data_type()),
        Expr::ScalarFunction(call) => call.name() == "from_unixtime" && call.args.len() == 2,
        _ => false,
    };
    let mut found = false;
    plan.apply_with_subqueries(|node| {
        found |= node.schema().fields().iter().any(|field| changes(field.data_type()));
        node.apply_expressions(|expr| {
            found |= expr.exists(|part| Ok(makes_instant(part)))?;
            Ok(TreeNodeRecursion::Continue)
        })
    })?;
    Ok(found)
}

struct Rewriter<'a> {
    schema: &'a DFSchema,
    session: Option<&'a str>,
}

fn convert(zone: &str, value: Expr, to: &DataType) -> Expr {
    CAST.call_in_zone(zone, vec![value, lit(to.to_string())])
}

impl Rewriter<'_> {
    fn rewrite(&self, expr: Expr) -> Result<Transformed<Expr>> {
        let replacement = match &expr {
            Expr::Cast(Cast { expr, field }) => self.cast(expr, field.data_type(), false),
            Expr::TryCast(TryCast { expr, field }) => self.cast(expr, field.data_type(), true),
            Expr::BinaryExpr(sum) => self.add_interval(sum),
            Expr::ScalarFunction(call) => self.call(call, &expr),
            Expr::WindowFunction(window) => self.range_frame(window),
            _ => None,
        };
        Ok(replacement.map_or(Transformed::no(expr), Transformed::yes))
    }

    fn type_of(&self, expr: &Expr) -> Option<DataType> {
        Some(plain(&expr.get_type(self.schema).ok()?).clone())
    }

    /// The zone to read an instant of this type in; `None` for another type, or if DataFusion reads it rightly.
    fn zone_for<'a>(&'a self, data_type: &'a DataType) -> Option<&'a str> {
        let own = own_zone(data_type)?;
        self.session.or(may_change_clocks(own).then_some(own))
    }

    /// The same instants with the session's zone in their type; `None` if they have it, or are not instants.
    fn relabel(&self, expr: &Expr) -> Option<Expr> {
        let (session, DataType::Timestamp(unit, Some(own))) = (self.session?, self.type_of(expr)?) else {
            return None;
        };
        (*own != *session)
            .then(|| convert(session, expr.clone(), &DataType::Timestamp(unit, Some(session.into()))))
    }

    fn cast(&self, value: &Expr, to: &DataType, is_lenient: bool) -> Option<Expr> {
        use DataType::{Date32, Date64, Time32, Time64, Timestamp};
        let from = self.type_of(value)?;
        let zone = match (&from, to) {
            (Timestamp(_, None) | Date32 | Date64, Timestamp(_, Some(_))) => self.zone_for(to)?,
            (text, Timestamp(_, Some(_))) if is_text(text) => self.zone_for(to)?,
            (Timestamp(_, Some(_)), Timestamp(_, None) | Date32 | Date64) => self.session?,
            (text, Timestamp(_, None) | Date32 | Date64) if is_text(text) => self.session?,
            (number, Timestamp(_, None)) if number.is_numeric() => self.session?,
            (Timestamp(_, Some(_)), _) if is_text(to) || matches!(to, Time32(_) | Time64(_)) => {
                return Some(cast(self.relabel(value)?, to.clone()));
            }
            _ => return None,
        };
        let function = if is_lenient { &TRY_CAST } else { &CAST };
        Some(function.call_in_zone(zone, vec![value.clone(), lit(to.to_string())]))
    }

    fn add_interval(&self, BinaryExpr { left, op, right }: &BinaryExpr) -> Option<Expr> {
        let is_interval = |expr: &Expr| matches!(self.type_of(expr), Some(DataType::Interval(_)));
        let (time, interval) = match op {
            Operator::Plus if is_interval(right) => (left, *right.clone()),
            Operator::Plus if is_interval(left) => (right, *left.clone()),
            Operator::Minus if is_interval(right) => (left, Expr::Negative(right.clone())),
            _ => return None,
        };
        Some(ADD_INTERVAL.call_in_zone(self.zone_for(&self.type_of(time)?)?, vec![*time.clone(), interval]))
    }

    fn call(&self, call: &ScalarFunction, whole: &Expr) -> Option<Expr> {
        let args = || call.args.clone();
        let type_at = |position: usize| self.type_of(call.args.get(position)?);
        let relabel = |position: usize| {
            let mut call = call.clone();
            call.args[position] = self.relabel(call.args.get(position)?)?;
            Some(Expr::ScalarFunction(call))
        };
        let replacement = match (Adapter::of(&call.func), call.name()) {
            (Some(ours), _) => {
                ours.lacks_zone().then_some(ours.function)?.call_in_zone(self.session?, args())
            }
            (_, "date_trunc") => DATE_TRUNC.call_in_zone(self.zone_for(&type_at(1)?)?, args()),
            (_, "date_bin") => self.date_bin(call)?,
            (_, "date_part") => relabel(1)?,
            (_, "to_char" | "to_time" | "to_local_time") => relabel(0)?,
            (_, "from_unixtime") if call.args.len() == 1 => FROM_UNIXTIME.call_in_zone(self.session?, args()),
            (_, "to_unixtime") if !type_at(0)?.is_numeric() => {
                UNIX_TIMESTAMP.call_in_zone(self.session?, args())
            }
            (_, "to_date") if call.args.len() > 1 => TO_DATE.call_in_zone(self.session?, args()),
            (_, "to_date") => self.cast(call.args.first()?, &DataType::Date32, false)?,
            (_, "to_timestamp") if type_at(0)?.is_numeric() => {
                TIMESTAMP_SECONDS.call_in_zone(self.session?, args())
            }
            (
                _,
                "to_timestamp"
                | "to_timestamp_seconds"
                | "to_timestamp_millis"
                | "to_timestamp_micros"
                | "to_timestamp_nanos",
            ) => match &call.args[..] {
                [value] => convert(self.session?, value.clone(), &self.type_of(whole)?),
                _ => TO_TIMESTAMP.call_in_zone(self.session?, args()),
            },
            _ => return None,
        };
        let planned = self.type_of(whole)?;
        Some(match self.session {
            Some(zone) if self.type_of(&replacement)? != planned => convert(zone, replacement, &planned),
            _ => replacement,
        })
    }

    /// Bins follow the local clock, so that a bin of a day starts at midnight.
    fn date_bin(&self, call: &ScalarFunction) -> Option<Expr> {
        let (zone, time) = (self.session?, call.args.get(1)?);
        own_zone(&self.type_of(time)?)?;
        let to_local = |arg: &Expr| match self.type_of(arg) {
            Some(DataType::Timestamp(unit, Some(_))) => {
                convert(zone, arg.clone(), &DataType::Timestamp(unit, None))
            }
            _ => arg.clone(),
        };
        let local_start = call.func.call(call.args.iter().map(to_local).collect());
        Some(BIN_START.call_in_zone(zone, vec![time.clone(), local_start]))
    }

    /// DataFusion drops a bound that falls on a skipped or repeated local time. In UTC there is none.
    fn range_frame(&self, window: &WindowFunction) -> Option<Expr> {
        let frame = &window.params.window_frame;
        let counts_days = [&frame.start_bound, &frame.end_bound].iter().any(|bound| {
            matches!(bound,
                WindowFrameBound::Preceding(ScalarValue::IntervalMonthDayNano(Some(offset)))
                | WindowFrameBound::Following(ScalarValue::IntervalMonthDayNano(Some(offset)))
                if offset.months != 0 || offset.days != 0)
        });
        let key = &window.params.order_by.first().filter(|_| counts_days)?.expr;
        let DataType::Timestamp(unit, Some(zone)) = self.type_of(key)? else { return None };
        may_change_clocks(&zone).then(|| {
            let mut window = window.clone();
            window.params.order_by[0].expr = cast(key.clone(), DataType::Timestamp(unit, Some("UTC".into())));
            Expr::from(window)
        })
    }
}
