//! Finds lambdas, such as `x -> x + 1`, which the generic dialect parses as uses of an operator.

use std::ops::ControlFlow;

use datafusion::common::DataFusionError;
use datafusion::sql::sqlparser::ast::{
    AccessExpr, BinaryOperator, Expr, Ident, LambdaFunction, LambdaFunctionParameter, LambdaSyntax,
    OneOrManyWithParens, Subscript, VisitorMut, visit_expressions_mut,
};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};

use super::arguments::{of_call, take, text};
use crate::dialect::spelling::same_name;
use crate::dialect::syntax::{Flow, is_keyword};

/// The functions that take a lambda, each of which may also start with `array_` or `list_`.
const TAKE_LAMBDAS: [&str; 8] =
    ["aggregate", "any_match", "exists", "filter", "first", "forall", "reduce", "transform"];

/// Makes `exists` a plain name in `exists(list, x -> ...)`, where the parser would want a subquery.
pub fn unreserve_exists(tokens: &mut [TokenWithSpan]) {
    for start in 0..tokens.len() {
        let starts_query = || {
            [Keyword::SELECT, Keyword::WITH, Keyword::FROM]
                .iter()
                .any(|&word| is_keyword(tokens.get(start + 2), word))
        };
        if is_keyword(tokens.get(start), Keyword::EXISTS)
            && !starts_query()
            && has_arrow(&tokens[start + 1..])
            && let Token::Word(word) = &mut tokens[start].token
        {
            word.keyword = Keyword::NoKeyword;
        }
    }
}

/// Whether `tokens` start with brackets that have an arrow directly inside them.
fn has_arrow(tokens: &[TokenWithSpan]) -> bool {
    let mut inside = tokens.iter().scan(0, |depth, TokenWithSpan { token, .. }| {
        *depth += i32::from(*token == Token::LParen) - i32::from(*token == Token::RParen);
        (*depth > 0).then_some(*depth == 1 && *token == Token::Arrow)
    });
    inside.any(|is_arrow| is_arrow)
}

pub struct FindLambdas;

impl VisitorMut for FindLambdas {
    type Break = DataFusionError;

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> Flow {
        if let Some((name, arguments)) = of_call(expr)
            && TAKE_LAMBDAS.contains(&name.trim_start_matches("array_").trim_start_matches("list_"))
        {
            for argument in arguments.into_iter().skip(1) {
                if let Some(params) = take_parameters(argument) {
                    let mut body = Box::new(take(argument));
                    subscript_fields(&mut body, &params);
                    *argument = Expr::Lambda(LambdaFunction { params, body, syntax: LambdaSyntax::Arrow });
                }
            }
        }
        ControlFlow::Continue(())
    }
}

/// Removes `x ->` from the start of `expr`. The arrow binds more tightly than `AND`, so it may be deep on the left.
fn take_parameters(expr: &mut Expr) -> Option<OneOrManyWithParens<LambdaFunctionParameter>> {
    let Expr::BinaryOp { left, op, right } = expr else { return None };
    let parameter = |expr: &Expr| match expr {
        Expr::Identifier(name) => Some(LambdaFunctionParameter { name: name.clone(), data_type: None }),
        _ => None,
    };
    let parameters = match (op, &**left) {
        (_, Expr::BinaryOp { .. }) => return take_parameters(left),
        (BinaryOperator::Arrow, Expr::Tuple(names)) => {
            OneOrManyWithParens::Many(names.iter().map(parameter).collect::<Option<_>>()?)
        }
        (BinaryOperator::Arrow, Expr::Nested(name)) => OneOrManyWithParens::One(parameter(name)?),
        (BinaryOperator::Arrow, name) => OneOrManyWithParens::One(parameter(name)?),
        _ => return None,
    };
    *expr = take(right);
    Some(parameters)
}

/// Makes `x.name` into `x['name']` for each parameter `x`, which the planner would take for a table.
fn subscript_fields(body: &mut Expr, parameters: &[LambdaFunctionParameter]) {
    let is_parameter =
        |name: &Ident| parameters.iter().any(|parameter| same_name(&parameter.name.value, &name.value));
    let subscript = |field: &Ident| AccessExpr::Subscript(Subscript::Index { index: text(&field.value) });
    let _ = visit_expressions_mut(body, |expr| {
        match expr {
            Expr::CompoundIdentifier(parts) if parts.first().is_some_and(is_parameter) => {
                let (root, access_chain) =
                    (Expr::Identifier(parts[0].clone()), parts[1..].iter().map(subscript).collect());
                *expr = Expr::CompoundFieldAccess { root: Box::new(root), access_chain };
            }
            Expr::CompoundFieldAccess { root, access_chain } if matches!(&**root, Expr::Identifier(name) if is_parameter(name)) => {
                for access in access_chain {
                    if let AccessExpr::Dot(Expr::Identifier(field)) = access {
                        *access = subscript(field);
                    }
                }
            }
            _ => {}
        }
        ControlFlow::<()>::Continue(())
    });
}
