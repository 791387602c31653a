//! The limits on a statement's size, which keep its recursive handling within the stack.

use std::ops::ControlFlow;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::sqlparser::ast::{Expr, TableFactor, VisitorMut};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};

use super::syntax::{Flow, error_at, flow};

pub const MAX_STATEMENT_BYTES: usize = 4 << 20;
/// The deepest nesting of brackets, and of macros.
pub const MAX_NESTING: usize = 64;
/// The most operators in a chain, `UNION`s in a statement, and levels in a plan.
pub const MAX_CHAIN: usize = 500;
/// The most expressions, with macros expanded.
const MAX_NODES: usize = 2_000_000;
/// The most nodes in a plan, with views expanded.
const MAX_STEPS: usize = 20_000;
/// Many more than any chain within [`MAX_CHAIN`] needs, and few enough to parse and drop.
const MAX_TOKENS_IN_A_CHAIN: usize = 50_000;

fn chain_too_long() -> String {
    format!("an expression may chain at most {MAX_CHAIN} operators; use IN, or group them in brackets")
}

/// Refuses what would be too deep to parse.
pub fn check_tokens(tokens: &[TokenWithSpan]) -> Result<()> {
    /// A pair of brackets, or a `CASE`: the tokens in its current item, and in its longest.
    #[derive(Default)]
    struct Group {
        is_case: bool,
        item: usize,
        longest_item: usize,
    }
    let keyword =
        |token: &Token| if let Token::Word(word) = token { word.keyword } else { Keyword::NoKeyword };
    let (mut open, mut group) = (Vec::<Group>::new(), Group::default());
    let (mut set_operators, mut type_levels) = (0, 0);
    let mut previous = &Token::EOF;
    for TokenWithSpan { token, span } in tokens {
        let ends_case = group.is_case && keyword(token) == Keyword::END;
        match (token, keyword(token)) {
            (Token::LParen | Token::LBracket | Token::LBrace, _) | (_, Keyword::CASE) => {
                let inner = Group { is_case: keyword(token) == Keyword::CASE, ..Group::default() };
                open.push(std::mem::replace(&mut group, inner));
            }
            _ if ends_case || matches!(token, Token::RParen | Token::RBracket | Token::RBrace) => {
                let inner = std::mem::replace(&mut group, open.pop().unwrap_or_default());
                group.item += 1 + inner.item.max(inner.longest_item);
            }
            (Token::Comma, _) | (_, Keyword::WHEN) => {
                group.longest_item = group.longest_item.max(std::mem::take(&mut group.item));
            }
            (_, Keyword::UNION | Keyword::INTERSECT | Keyword::EXCEPT | Keyword::EXPLAIN) => {
                set_operators += 1
            }
            _ => group.item += 1,
        }
        let opens_type = *token == Token::Lt && matches!(keyword(previous), Keyword::ARRAY | Keyword::STRUCT);
        type_levels += usize::from(opens_type || (previous, token) == (&Token::LBracket, &Token::RBracket));
        previous = token;

        let refusal = if open.len() > MAX_NESTING {
            format!("brackets may nest at most {MAX_NESTING} deep; name the inner parts with WITH")
        } else if group.item > MAX_TOKENS_IN_A_CHAIN {
            chain_too_long()
        } else if set_operators >= MAX_CHAIN {
            format!("a statement may combine at most {MAX_CHAIN} queries; use VALUES, a folder or INSERT")
        } else if type_levels > 2 * MAX_CHAIN {
            format!("a statement may have at most {} list types and empty lists", 2 * MAX_CHAIN)
        } else {
            continue;
        };
        return Err(error_at(*span, refusal));
    }
    Ok(())
}

/// Refuses a syntax tree that is too deep or too large to plan.
#[derive(Default)]
pub struct TreeSize {
    depth: usize,
    expressions: usize,
    tables: usize,
}

impl VisitorMut for TreeSize {
    type Break = datafusion::common::DataFusionError;

    fn pre_visit_expr(&mut self, _: &mut Expr) -> Flow {
        self.depth += 1;
        self.expressions += 1;
        flow(if self.depth > MAX_CHAIN + 1 {
            plan_err!("{}", chain_too_long())
        } else if self.expressions > MAX_NODES {
            plan_err!("a statement may have at most {MAX_NODES} expressions, with its macros expanded")
        } else {
            Ok(())
        })
    }

    fn post_visit_expr(&mut self, _: &mut Expr) -> Flow {
        self.depth -= 1;
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, _: &mut TableFactor) -> Flow {
        self.tables += 1;
        flow(match self.tables > 2 * MAX_CHAIN {
            true => plan_err!("a statement may read at most {} tables and subqueries", 2 * MAX_CHAIN),
            false => Ok(()),
        })
    }
}

/// Refuses a plan that views or `WITH` queries have made too deep or too large to run.
pub fn check_plan(plan: &LogicalPlan) -> Result<()> {
    fn walk(plan: &LogicalPlan, depth: usize, steps: &mut usize) -> Result<TreeNodeRecursion> {
        *steps += 1;
        if depth > MAX_CHAIN || *steps > MAX_STEPS {
            return plan_err!(
                "a query may have at most {MAX_STEPS} steps, {MAX_CHAIN} deep, with those of its views; \
                 store part of it with CREATE TABLE"
            );
        }
        // A chain of unions runs as one step.
        let depth = depth + usize::from(!matches!(plan, LogicalPlan::Union(_)));
        for input in plan.inputs() {
            walk(input, depth, steps)?;
        }
        plan.apply_subqueries(|subquery| walk(subquery, depth, steps))
    }
    walk(plan, 0, &mut 0).map(drop)
}
