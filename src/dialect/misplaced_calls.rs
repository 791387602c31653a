//! Refuses a call that is unknown or out of place, where DataFusion would ignore part of it or fail with a dump of its plan.

use datafusion::common::{DataFusionError, Result};
use datafusion::execution::SessionState;
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{
    DuplicateTreatment, Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments, GroupByExpr,
    JoinConstraint, JoinOperator, Select, Spanned, Visit, VisitorMut,
};

use super::macros::Mark;
use super::rewrites::generators::SPARK_GENERATORS;
use super::search::{find_own, is_aggregate, is_unnest, is_window, item_expr};
use super::spelling::suggestion;
use super::syntax::{Flow, error_at, flow, visit_statement};

/// DataFusion plans these with no function of their name.
const BUILT_INTO_PLANNER: [&str; 4] = ["unnest", "unnest_outer", "map", "make_map"];
const SUBQUERY: &str = "compute it in a subquery first";

pub fn check(statement: &mut Statement, state: &SessionState) -> Result<()> {
    visit_statement(statement, &mut Check(state))
}

struct Check<'a>(&'a SessionState);

fn refuse(call: &Expr, fault: &str) -> Result<()> {
    let Expr::Function(Function { name, .. }) = call else { return Ok(()) };
    Err(error_at(name.span(), format!("{name}: {fault}")))
}

impl Check<'_> {
    /// `fixes` are for an aggregate, a window function and a generator. An empty one means that the clause takes it.
    fn clause(&self, clause: &str, node: &impl Visit, fixes: [&str; 3]) -> Result<()> {
        type Test<'a> = &'a dyn Fn(&Expr) -> bool;
        let kinds: [(&str, Test); 3] = [
            ("an aggregate", &|expr| is_aggregate(expr, self.0)),
            ("a window function", &is_window),
            ("a generator", &is_unnest),
        ];
        for ((kind, is_kind), fix) in kinds.into_iter().zip(fixes).filter(|(_, fix)| !fix.is_empty()) {
            find_own(node, is_kind)
                .map_or(Ok(()), |call| refuse(&call, &format!("{kind} cannot be in {clause}; {fix}")))?;
        }
        Ok(())
    }

    fn select(&self, select: &Select) -> Result<()> {
        self.clause(
            "WHERE",
            &select.selection,
            ["use HAVING", "use QUALIFY", "use LATERAL VIEW, or array_has(list, value)"],
        )?;
        self.clause("HAVING", &select.having, ["", "use QUALIFY", SUBQUERY])?;
        for join in select.from.iter().flat_map(|tables| &tables.joins) {
            use JoinOperator::*;
            if let Join(on) | Inner(on) | Left(on) | LeftOuter(on) | Right(on) | RightOuter(on)
            | FullOuter(on) = &join.join_operator
                && let JoinConstraint::On(condition) = on
            {
                self.clause("ON", condition, [SUBQUERY; 3])?;
            }
        }
        let GroupByExpr::Expressions(keys, _) = &select.group_by else { return Ok(()) };
        for key in keys {
            let item = match key {
                Expr::Value(position) => position.to_string().parse().ok().and_then(|position: usize| {
                    let before = select.projection.get(..position)?;
                    before.last().filter(|_| before.iter().all(|item| item_expr(item).is_some()))
                }),
                _ => None,
            };
            self.clause(
                "GROUP BY",
                item.and_then(item_expr).unwrap_or(key),
                ["group by the other columns", SUBQUERY, ""],
            )?;
        }
        Ok(())
    }

    fn call(&self, expr: &Expr, call: &Function) -> Result<()> {
        let FunctionArguments::List(list) = &call.args else { return Ok(()) };
        let state = self.0;
        let written = match &call.name.0[..] {
            [name] if let Some(name) = name.as_ident() => name.value.clone(),
            _ => call.name.to_string(),
        };
        let lower = written.to_lowercase();
        let names = [&written, &lower];
        let is_scalar = names.iter().any(|name| {
            state.scalar_functions().contains_key(*name) || state.higher_order_functions().contains_key(*name)
        });
        let is_aggregate = names.iter().any(|name| state.aggregate_functions().contains_key(*name));
        let is_window = names.iter().any(|name| state.window_functions().contains_key(*name));
        let is_star =
            |argument: &FunctionArg| matches!(argument, FunctionArg::Unnamed(FunctionArgExpr::Wildcard));
        let has_star = list.args.iter().any(is_star);
        if !(is_scalar || is_aggregate || is_window || BUILT_INTO_PLANNER.contains(&lower.as_str())) {
            return self.unknown(expr, call, &written);
        }
        if call.parameters != FunctionArguments::None {
            return refuse(expr, "takes one list of arguments");
        }
        if is_window && !is_aggregate && !is_scalar && call.over.is_none() {
            return refuse(
                expr,
                &format!("is a window function, so it needs OVER, as in {call} OVER (ORDER BY ...)"),
            );
        }
        let has_clause = call.over.is_some()
            || call.filter.is_some()
            || !call.within_group.is_empty()
            || list.duplicate_treatment.is_some();
        if has_clause && !is_aggregate && !is_window {
            return refuse(
                expr,
                "is not an aggregate, so it takes no OVER, FILTER or DISTINCT; put those on the aggregate inside it",
            );
        }
        if has_star && lower == "count" && list.duplicate_treatment == Some(DuplicateTreatment::Distinct) {
            return refuse(
                expr,
                "cannot take DISTINCT *; use SELECT count(*) FROM (SELECT DISTINCT * FROM ...)",
            );
        }
        if has_star && ["sum", "avg", "min", "max"].contains(&lower.as_str()) {
            return refuse(
                expr,
                &format!("takes one column, not *; for each column, write {written}(COLUMNS(*))"),
            );
        }
        if is_aggregate && call.over.is_none() {
            self.clause(&format!("the aggregate {written}"), &list.args, [SUBQUERY; 3])?;
        } else if call.over.is_some() {
            self.clause(&format!("the window function {written}"), &list.args, ["", SUBQUERY, ""])?;
        }
        Ok(())
    }

    fn unknown(&self, expr: &Expr, call: &Function, written: &str) -> Result<()> {
        let (state, lower) = (self.0, written.to_lowercase());
        if SPARK_GENERATORS.contains(&lower.as_str()) {
            return refuse(
                expr,
                "must be a whole item of a SELECT, or follow LATERAL VIEW; give it a name, and use that",
            );
        } else if state.table_functions().contains_key(&lower) {
            return refuse(expr, &format!("gives a table; write SELECT * FROM {call}"));
        } else if lower == "cast" || lower == "try_cast" {
            return refuse(expr, &format!("write it as {}(value AS type)", written.to_uppercase()));
        }
        let scalars = state
            .scalar_functions()
            .keys()
            .chain(state.higher_order_functions().keys())
            .filter(|_| call.over.is_none());
        let windows = state.window_functions().keys().filter(|_| call.over.is_some());
        let mut known: Vec<_> =
            scalars.chain(windows).chain(state.aggregate_functions().keys()).map(String::as_str).collect();
        known.extend(SPARK_GENERATORS.into_iter().chain(["unnest"]));
        known.sort_unstable();
        Err(error_at(call.name.span(), format!("Invalid function '{written}'{}", suggestion(written, known))))
    }
}

impl VisitorMut for Check<'_> {
    type Break = DataFusionError;

    fn post_visit_select(&mut self, select: &mut Select) -> Flow {
        flow(self.select(select))
    }

    fn post_visit_expr(&mut self, expr: &mut Expr) -> Flow {
        // One is left where there are no columns to resolve, as in a DEFAULT.
        if Mark::take(expr).is_none()
            && let Expr::Function(call) = &*expr
        {
            return flow(self.call(expr, call));
        }
        Flow::Continue(())
    }
}
