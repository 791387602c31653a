//! Carries the word `ASOF` through sqlparser and DataFusion's planner, which do not know it.
//!
//! It travels as the keyword `GLOBAL`, then as an alias of the right table, and last as a filter on that table.

use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::common::metadata::FieldMetadata;
use datafusion::common::{DataFusionError, Result};
use datafusion::logical_expr::planner::{
    PlannedRelation, RelationPlanner, RelationPlannerContext, RelationPlanning,
};
use datafusion::logical_expr::{Expr, Filter, LogicalPlan};
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{
    self, BinaryOperator, Ident, Join, JoinConstraint, JoinOperator, Select, Spanned, TableAlias,
    TableFactor, TableWithJoins, VisitorMut,
};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};

use crate::dialect::syntax::{Flow, alias, error_at, flow, is_keyword, visit_statement};

/// Unquoted, no SQL can spell it.
const MARK: &str = "(asof)";

/// Replaces `ASOF` before a join with `GLOBAL`. A `GLOBAL` of the user's means nothing here, and is dropped.
pub fn replace_keywords(tokens: &mut Vec<TokenWithSpan>) {
    use Keyword::*;
    let is_any = |token, keywords: &[Keyword]| keywords.iter().any(|&keyword| is_keyword(token, keyword));
    // sqlparser reads that form itself.
    let has_match_condition = tokens.iter().any(|token| is_keyword(Some(token), MATCH_CONDITION));
    let words: Vec<_> =
        (0..tokens.len()).filter(|&index| !matches!(tokens[index].token, Token::Whitespace(_))).collect();
    let mut replacements = Vec::new();
    for window in words.windows(3) {
        let [before, word, after] = [0, 1, 2].map(|index| tokens.get(window[index]));
        // Otherwise the word is a name, as in `FROM asof JOIN` or `ON a.day = b.asof JOIN`.
        let follows_table = match &tokens[window[0]].token {
            Token::Word(_) => !is_any(before, &[AS, FROM, JOIN, ON, AND, OR, NOT]),
            Token::RParen | Token::RBracket | Token::Number(..) | Token::SingleQuotedString(_) => true,
            _ => false,
        };
        if follows_table && is_any(after, &[JOIN, INNER, LEFT, RIGHT, FULL, SEMI, ANTI, CROSS]) {
            if is_keyword(word, GLOBAL) {
                replacements.push((window[1], None));
            } else if is_keyword(word, ASOF) && !has_match_condition {
                replacements.push((window[1], Some(Token::make_keyword("GLOBAL"))));
            }
        }
    }
    for (index, replacement) in replacements.into_iter().rev() {
        match replacement {
            Some(token) => tokens[index].token = token,
            None => drop(tokens.remove(index)),
        }
    }
}

/// Calls its function on every join.
struct EachJoin(fn(&mut Join) -> Result<()>);

impl VisitorMut for EachJoin {
    type Break = DataFusionError;

    fn post_visit_select(&mut self, select: &mut Select) -> Flow {
        flow(select.from.iter_mut().flat_map(|table| &mut table.joins).try_for_each(self.0))
    }

    fn post_visit_table_factor(&mut self, factor: &mut TableFactor) -> Flow {
        match factor {
            TableFactor::NestedJoin { table_with_joins, .. } => {
                flow(table_with_joins.joins.iter_mut().try_for_each(self.0))
            }
            _ => ControlFlow::Continue(()),
        }
    }
}

/// Snowflake's `ASOF JOIN t MATCH_CONDITION (...) ON ...` is a left join. Call it before names are resolved.
pub fn move_match_conditions(statement: &mut Statement) -> Result<()> {
    visit_statement(statement, &mut EachJoin(move_match_condition))
}

fn move_match_condition(join: &mut Join) -> Result<()> {
    let JoinOperator::AsOf { match_condition, constraint } = &join.join_operator else { return Ok(()) };
    let condition = match constraint {
        JoinConstraint::None => match_condition.clone(),
        JoinConstraint::On(keys) => {
            let (left, right) = (Box::new(keys.clone()), Box::new(match_condition.clone()));
            ast::Expr::BinaryOp { left, op: BinaryOperator::And, right }
        }
        _ => {
            return Err(error_at(
                match_condition.span(),
                "after MATCH_CONDITION, give the keys with ON".to_owned(),
            ));
        }
    };
    (join.global, join.join_operator) = (true, JoinOperator::Left(JoinConstraint::On(condition)));
    Ok(())
}

/// Call it once names are resolved. The planner must have [`MarkRight`].
pub fn mark_joins(statement: &mut Statement) -> Result<()> {
    visit_statement(statement, &mut EachJoin(mark_join))
}

fn mark_join(join: &mut Join) -> Result<()> {
    use JoinOperator::{Inner, Join, Left, LeftOuter};
    if !std::mem::take(&mut join.global) {
        return Ok(());
    }
    let (Join(on) | Inner(on) | Left(on) | LeftOuter(on)) = &join.join_operator else {
        let message = "ASOF works with JOIN and LEFT JOIN; put the table whose rows are kept on the left";
        return Err(error_at(join.relation.span(), message.to_owned()));
    };
    if !matches!(on, JoinConstraint::On(_) | JoinConstraint::Using(_)) {
        return Err(error_at(join.relation.span(), "ASOF JOIN needs ON or USING".to_owned()));
    }
    let table_with_joins = Box::new(TableWithJoins { relation: join.relation.clone(), joins: Vec::new() });
    let mark = TableAlias { name: Ident::new(MARK), ..alias("") };
    join.relation = TableFactor::NestedJoin { table_with_joins, alias: Some(mark) };
    Ok(())
}

fn marked_true() -> Expr {
    let mark = std::collections::BTreeMap::from([(MARK.to_owned(), String::new())]);
    Expr::Literal(true.into(), Some(FieldMetadata::from(mark)))
}

/// The right table of an `ASOF JOIN`, if `right` is one.
pub fn unmarked(right: &LogicalPlan) -> Option<&Arc<LogicalPlan>> {
    match right {
        LogicalPlan::Filter(filter) if filter.predicate == marked_true() => Some(&filter.input),
        _ => None,
    }
}

#[derive(Debug)]
pub struct MarkRight;

impl RelationPlanner for MarkRight {
    fn plan_relation(
        &self,
        factor: TableFactor,
        context: &mut dyn RelationPlannerContext,
    ) -> Result<RelationPlanning> {
        match factor {
            TableFactor::NestedJoin { table_with_joins, alias: Some(TableAlias { name, .. }) }
                if name.quote_style.is_none() && name.value == MARK =>
            {
                let right = context.plan(TableFactor::NestedJoin { table_with_joins, alias: None })?;
                let marked = LogicalPlan::Filter(Filter::try_new(marked_true(), Arc::new(right))?);
                Ok(RelationPlanning::Planned(Box::new(PlannedRelation::new(marked, None))))
            }
            other => Ok(RelationPlanning::Original(Box::new(other))),
        }
    }
}
