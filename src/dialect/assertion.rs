//! `ASSERT condition [AS message]`, which stops a script unless the condition is true.

use datafusion::arrow::array::RecordBatch;
use datafusion::common::{Result, ScalarValue, exec_err, plan_err};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};

use super::syntax::{error_at, is_keyword};

/// Turns an assertion into a query of its condition and message, and says whether it was one.
pub fn take_assertion(tokens: &mut Vec<TokenWithSpan>) -> Result<bool> {
    if !is_keyword(tokens.first(), Keyword::ASSERT) {
        return Ok(false);
    }
    let mut depth = 0;
    let is_separator = |token: &TokenWithSpan| {
        depth += i32::from(token.token == Token::LParen) - i32::from(token.token == Token::RParen);
        depth == 0 && is_keyword(Some(token), Keyword::AS)
    };
    let parts: Vec<_> = tokens[1..].splitn(2, is_separator).collect();
    if parts.iter().any(|part| part.is_empty()) {
        return Err(error_at(
            tokens[0].span,
            "syntax error: expected ASSERT condition AS message".to_owned(),
        ));
    }
    let mut query = Vec::new();
    let openings = [(Token::make_keyword("SELECT"), "holds"), (Token::Comma, "message")];
    for (part, (opening, name)) in parts.into_iter().zip(openings) {
        query.extend([opening, Token::LParen].map(TokenWithSpan::wrap));
        query.extend_from_slice(part);
        let alias = [Token::RParen, Token::make_keyword("AS"), Token::make_word(name, Some('"'))];
        query.extend(alias.map(TokenWithSpan::wrap));
    }
    *tokens = query;
    Ok(true)
}

/// Fails unless the rows of that query say that the condition holds.
pub fn check(batches: &[RecordBatch]) -> Result<()> {
    let row = batches.iter().find(|batch| batch.num_rows() > 0);
    let (Some(row), 1) = (row, batches.iter().map(RecordBatch::num_rows).sum::<usize>()) else {
        return exec_err!("ASSERT takes exactly one value");
    };
    match ScalarValue::try_from_array(row.column(0), 0)? {
        ScalarValue::Boolean(Some(true)) => return Ok(()),
        ScalarValue::Boolean(_) | ScalarValue::Null => {}
        other => return plan_err!("ASSERT takes a condition, not a value of type {}", other.data_type()),
    }
    let message = row.columns().get(1).map(|column| ScalarValue::try_from_array(column, 0)).transpose()?;
    match message.filter(|message| !message.is_null()) {
        Some(message) => exec_err!("{message}"),
        None => exec_err!("the assertion does not hold"),
    }
}
