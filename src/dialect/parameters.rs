//! Typed values for the `$name`s of one call. Each is substituted as tokens, so that it is never read as SQL.

use std::collections::BTreeMap;

use datafusion::arrow::array::Array;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue, plan_datafusion_err, plan_err};
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};

use super::variables::{Literal, check_variable_name, variable_name};
use crate::values::{is_fitted, is_vector};

/// By lower-cased name.
#[derive(Debug, Default)]
pub struct Parameters(BTreeMap<String, Parameter>);

#[derive(Debug)]
struct Parameter {
    tokens: Vec<Token>,
    is_used: bool,
}

impl Parameters {
    pub fn new(given: Vec<(String, ScalarValue)>) -> Result<Self> {
        let mut parameters = BTreeMap::new();
        for (name, value) in given {
            check_variable_name(&name).map_err(|fault| plan_datafusion_err!("{fault}"))?;
            let parameter = Parameter { tokens: tokens_of(&name, &value)?, is_used: false };
            parameters.insert(name.to_lowercase(), parameter);
        }
        Ok(Self(parameters))
    }

    /// Any other `$name` is left for the variables.
    pub fn substitute(&mut self, tokens: Vec<TokenWithSpan>) -> Vec<TokenWithSpan> {
        let mut substituted = Vec::with_capacity(tokens.len());
        for token in tokens {
            match variable_name(&token.token).and_then(|name| self.0.get_mut(&name.to_lowercase())) {
                Some(parameter) => {
                    parameter.is_used = true;
                    substituted.extend(
                        parameter.tokens.iter().map(|part| TokenWithSpan::new(part.clone(), token.span)),
                    );
                }
                None => substituted.push(token),
            }
        }
        substituted
    }

    pub fn unused(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter(|(_, parameter)| !parameter.is_used).map(|(name, _)| name.as_str())
    }
}

/// A literal where SQL has one, so that it also works in options, `LIMIT` and `FROM`; otherwise a cast of one.
fn tokens_of(name: &str, value: &ScalarValue) -> Result<Vec<Token>> {
    use DataType::*;
    let data_type = value.data_type();
    let items = |items: &dyn Array| {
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
        _ if value.is_null() => Ok(Literal::Null.tokens()),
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
        (_, Float16 | Float32) => tokens_of(name, &value.cast_to(&Float64)?),
        (ScalarValue::Float64(Some(number)), _) if !number.is_finite() => cast_from(&Utf8),
        (_, Timestamp(..) | Duration(_) | Date32 | Date64) => cast_from(&Int64),
        (_, Time32(_) | Time64(_) | Interval(_)) => cast_from(&Utf8),
        _ if data_type.is_decimal() => cast_from(&Utf8),
        _ => match Literal::from_scalar(name, value) {
            Ok(literal) => Ok(literal.tokens()),
            Err(_) => plan_err!(
                "the parameter {name} cannot be a {}; register it as a table, and join that",
                if is_fitted(&data_type) || is_vector(&data_type) {
                    "model, encoder or vector".to_owned()
                } else {
                    data_type.to_string()
                }
            ),
        },
    }
}

fn text(text: &str) -> Token {
    Token::SingleQuotedString(text.to_owned())
}

fn enclosed(open: Token, items: Vec<Vec<Token>>, close: Token) -> Vec<Token> {
    [vec![open], items.join(&Token::Comma), vec![close]].concat()
}
