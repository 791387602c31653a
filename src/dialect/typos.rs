//! Finds the small change that makes a statement parse: a keyword respelled, or a missing word put in.
//!
//! The parser often fails some way after such a mistake, since it takes a misspelt keyword for an alias.

use datafusion::common::DataFusionError;
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};

use super::message::user_message;
use super::spelling::misspelt;
use super::syntax::{error_at, is_keyword};

const KEYWORDS: &[&str] = &[
    "SELECT",
    "FROM",
    "WHERE",
    "GROUP",
    "ORDER",
    "BY",
    "GROUP BY",
    "ORDER BY",
    "PARTITION BY",
    "HAVING",
    "LIMIT",
    "OFFSET",
    "QUALIFY",
    "DISTINCT",
    "JOIN",
    "LEFT",
    "RIGHT",
    "INNER",
    "OUTER",
    "CROSS",
    "USING",
    "UNION",
    "EXCEPT",
    "EXCLUDE",
    "REPLACE",
    "RENAME",
    "WITH",
    "CASE",
    "WHEN",
    "THEN",
    "ELSE",
    "END",
    "AND",
    "NOT",
    "NULL",
    "NULLS",
    "LIKE",
    "BETWEEN",
    "DESC",
    "ASC",
    "OVER",
    "PARTITION",
    "ROWS",
    "RANGE",
    "PRECEDING",
    "FOLLOWING",
    "UNBOUNDED",
    "CURRENT",
    "FILTER",
    "INTERVAL",
    "CREATE",
    "TABLE",
    "VIEW",
    "MACRO",
    "INSERT",
    "INTO",
    "VALUES",
    "UPDATE",
    "DELETE",
    "DROP",
    "COPY",
    "DESCRIBE",
    "EXPLAIN",
    "SUMMARIZE",
    "LATERAL",
    "PIVOT",
    "UNPIVOT",
    "TABLESAMPLE",
];
/// Each trial parses the statement again, so trials stop after this many tokens in all.
const TOKENS_TRIED: usize = 200_000;

/// `error`, or one that names the mistake.
pub fn explain(
    error: DataFusionError,
    tokens: &[TokenWithSpan],
    parses: &dyn Fn(Vec<TokenWithSpan>) -> bool,
) -> DataFusionError {
    let message = user_message(&error);
    if !message.starts_with("syntax error") {
        return error;
    }
    let mut trials_left = TOKENS_TRIED / tokens.len().max(1);
    let mut parses_with = |replaced: std::ops::Range<usize>, new: Vec<Token>| {
        let Some(left) = trials_left.checked_sub(1) else { return false };
        trials_left = left;
        let mut changed = tokens.to_vec();
        changed.splice(replaced, new.into_iter().map(TokenWithSpan::wrap));
        parses(changed)
    };
    let words = |text: &str| text.split(' ').map(Token::make_keyword).collect();
    for (index, TokenWithSpan { token, span }) in tokens.iter().enumerate() {
        let Token::Word(word) = token else { continue };
        let near = KEYWORDS.iter().filter(|keyword| {
            word.quote_style.is_none() && word.value.len() > 2 && misspelt(&word.value, keyword)
        });
        if let Some(keyword) = near.into_iter().find(|keyword| parses_with(index..index + 1, words(keyword)))
        {
            return error_at(*span, format!("syntax error at {word}; did you mean {keyword}?"));
        }
        let takes_by = matches!(word.keyword, Keyword::GROUP | Keyword::ORDER | Keyword::PARTITION);
        if takes_by
            && !is_keyword(tokens.get(index + 1), Keyword::BY)
            && parses_with(index + 1..index + 1, words("BY"))
        {
            return error_at(*span, format!("syntax error at {word}; did you mean {word} BY?"));
        }
    }
    let count = |keyword| tokens.iter().filter(|token| is_keyword(Some(token), keyword)).count();
    if let Some(case) = tokens.iter().rfind(|token| is_keyword(Some(token), Keyword::CASE))
        && count(Keyword::CASE) > count(Keyword::END)
    {
        return error_at(case.span, "syntax error: a CASE has no END".to_owned());
    }
    // A comma before FROM or a closing bracket is allowed, so only one between two names can be the cure.
    let is_name = |token: &TokenWithSpan| matches!(&token.token, Token::Word(word) if !KEYWORDS.contains(&word.value.to_uppercase().as_str()));
    let from = tokens.iter().position(|token| is_keyword(Some(token), Keyword::FROM)).unwrap_or_default();
    for index in (2..from).rev().filter(|index| is_name(&tokens[*index]) && is_name(&tokens[index - 1])) {
        if parses_with(index..index, vec![Token::Comma]) {
            return error_at(
                tokens[index].span,
                format!("syntax error at {}; is a comma missing before it?", tokens[index]),
            );
        }
    }
    error
}
