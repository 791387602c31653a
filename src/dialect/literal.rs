//! Writes a value as tokens, so that it is never read as SQL.

use datafusion::arrow::array::Array;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::sql::sqlparser::ast::Expr;
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::Token;

use crate::values::{is_fitted, is_vector};

/// Each is an expression to plan, and a statement of this many takes seconds.
const MAX_ITEMS: usize = 100_000;

pub fn expr_of(name: &str, value: &ScalarValue) -> Result<Expr> {
    Ok(Parser::new(&GenericDialect).with_tokens(tokens_of(name, value)?).parse_expr()?)
}

/// A literal where SQL has one, so that it also works in options, `LIMIT` and `FROM`; otherwise a cast of one.
///
/// `name` says in an error whose value it is.
pub fn tokens_of(name: &str, value: &ScalarValue) -> Result<Vec<Token>> {
    use DataType::*;
    let data_type = value.data_type();
    let items = |items: &dyn Array| {
        if items.len() > MAX_ITEMS {
            return plan_err!(
                "{name} cannot be a list of over {MAX_ITEMS} values; keep them in a table, and join that"
            );
        }
        let item = |index| tokens_of(name, &ScalarValue::try_from_array(items, index)?);
        Ok(enclosed(Token::LBracket, (0..items.len()).map(item).collect::<Result<_>>()?, Token::RBracket))
    };
    let cast_from = |literal_type: &DataType| {
        let arguments =
            vec![tokens_of(name, &value.cast_to(literal_type)?)?, vec![text(&data_type.to_string())]];
        Ok([vec![Token::make_word("arrow_cast", None)], enclosed(Token::LParen, arguments, Token::RParen)]
            .concat())
    };
    match (value, &data_type) {
        _ if value.is_null() => Ok(vec![Token::make_keyword("NULL")]),
        (ScalarValue::Dictionary(_, value), _) => tokens_of(name, value),
        (ScalarValue::List(list), _) => items(&list.value(0)),
        (ScalarValue::LargeList(list), _) => items(&list.value(0)),
        (ScalarValue::FixedSizeList(list), _) => items(&list.value(0)),
        (ScalarValue::Struct(row), _) if !is_fitted(&data_type) && !is_vector(&data_type) => {
            let entries = row.fields().iter().zip(row.columns()).map(|(field, column)| {
                let key = vec![Token::make_word(field.name(), Some('"')), Token::Colon];
                Ok([key, tokens_of(name, &ScalarValue::try_from_array(column, 0)?)?].concat())
            });
            Ok(enclosed(Token::LBrace, entries.collect::<Result<_>>()?, Token::RBrace))
        }
        (
            ScalarValue::Binary(Some(bytes))
            | ScalarValue::LargeBinary(Some(bytes))
            | ScalarValue::BinaryView(Some(bytes))
            | ScalarValue::FixedSizeBinary(_, Some(bytes)),
            _,
        ) => Ok(vec![Token::HexStringLiteral(bytes.iter().map(|byte| format!("{byte:02x}")).collect())]),
        (ScalarValue::Boolean(Some(value)), _) => Ok(vec![Token::make_keyword(&value.to_string())]),
        (_, Float16 | Float32) => tokens_of(name, &value.cast_to(&Float64)?),
        (ScalarValue::Float64(Some(number)), _) if !number.is_finite() => cast_from(&Utf8),
        (ScalarValue::Float64(Some(value)), _) => Ok(number(&format!("{value:?}"))),
        _ if data_type.is_integer() => Ok(number(&value.to_string())),
        // A window's frame takes only a literal.
        (_, Interval(_)) => {
            let words =
                [vec![Token::make_keyword("INTERVAL")], tokens_of(name, &value.cast_to(&Utf8)?)?].concat();
            Ok(enclosed(Token::LParen, vec![words], Token::RParen))
        }
        (_, Timestamp(..) | Duration(_) | Date32 | Date64) => cast_from(&Int64),
        (_, Time32(_) | Time64(_)) => cast_from(&Utf8),
        _ if data_type.is_decimal() => cast_from(&Utf8),
        _ => match value.try_as_str().flatten() {
            Some(value) => Ok(vec![text(value)]),
            None => plan_err!(
                "{name} cannot be a {}; register it as a table, and join that",
                if is_fitted(&data_type) || is_vector(&data_type) {
                    "model, encoder or vector".to_owned()
                } else {
                    data_type.to_string()
                }
            ),
        },
    }
}

pub fn text(text: &str) -> Token {
    Token::SingleQuotedString(text.to_owned())
}

pub fn enclosed(open: Token, items: Vec<Vec<Token>>, close: Token) -> Vec<Token> {
    [vec![open], items.join(&Token::Comma), vec![close]].concat()
}

pub fn number(digits: &str) -> Vec<Token> {
    match digits.strip_prefix('-') {
        // Brackets keep the sign with the number in `$x::VARCHAR`.
        Some(magnitude) => {
            vec![Token::LParen, Token::Minus, Token::Number(magnitude.into(), false), Token::RParen]
        }
        None => vec![Token::Number(digits.to_owned(), false)],
    }
}
