//! What to write in place of a statement that Spark or DuckDB has, and that has failed here.

use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};

use super::syntax::is_keyword;

/// The first words of each kind of statement, with the advice.
const STATEMENTS: &[(&[&str], &str)] = &[
    (
        &["CACHE", "UNCACHE", "CLEAR CACHE"],
        "a table is always cached, and CREATE TABLE name AS SELECT ... stores a view's rows",
    ),
    (
        &["REFRESH", "ANALYZE", "MSCK", "VACUUM", "OPTIMIZE", "CHECKPOINT"],
        "files and tables need no upkeep, so leave it out",
    ),
    (&["ALTER"], "use CREATE OR REPLACE TABLE t AS SELECT ... FROM t"),
    (&["MERGE"], "use CREATE OR REPLACE TABLE with a FULL JOIN"),
    (&["CREATE INDEX", "CREATE UNIQUE INDEX"], "joins and filters need no index, so leave it out"),
    (
        &["CREATE FUNCTION", "CREATE OR REPLACE FUNCTION", "CREATE TEMPORARY FUNCTION"],
        "use CREATE MACRO name(x) AS expression",
    ),
    (
        &["CREATE GLOBAL", "CREATE OR REPLACE GLOBAL", "CREATE VIEW IF NOT EXISTS"],
        "use CREATE OR REPLACE VIEW",
    ),
    (&["CREATE MATERIALIZED"], "use CREATE TABLE name AS SELECT ..."),
    (&["DECLARE", "SET VARIABLE", "SET VAR"], "use SET $name = value"),
    (&["USE"], "use SET datafusion.catalog.default_schema = 'name'"),
    (&["BEGIN"], "each statement succeeds or fails as a whole"),
    (
        &["INSTALL", "LOAD", "PRAGMA", "ATTACH"],
        "files and S3 are read with FROM 'path', and settings are flags of the command",
    ),
];

/// A message to give in place of `message`, if the statement is of such a kind, and whether it is about the whole
/// statement.
pub fn for_statement(tokens: &[TokenWithSpan], message: &str) -> Option<(String, bool)> {
    let starts_with = |words: &&&str| {
        let mut written = tokens.iter().map(ToString::to_string);
        words.split(' ').all(|word| written.next().is_some_and(|token| token.eq_ignore_ascii_case(word)))
    };
    // Those that are planned here, such as CACHE TABLE ... AS, can fail for other reasons.
    let is_refusal = |words: &str| {
        words.ends_with("FUNCTION")
            || ["syntax error", "not supported", "Unsupported"].iter().any(|sign| message.contains(sign))
    };
    let found = STATEMENTS.iter().find_map(|(kinds, advice)| Some((kinds.iter().find(starts_with)?, advice)));
    if let Some((words, advice)) = found.filter(|(words, _)| is_refusal(words)) {
        return Some((format!("{words} is not supported; {advice}"), true));
    }
    if message.starts_with("syntax error") {
        let has_map_type = tokens
            .windows(2)
            .any(|pair| is_keyword(pair.first(), Keyword::MAP) && pair[1].token == Token::Lt);
        let advice = match message {
            _ if has_map_type => Some("there is no cast to MAP, so build one with map(keys, values)"),
            _ if message.ends_with("expected ], found: FOR") => {
                Some("for a list comprehension, use transform(list, x -> ...)")
            }
            _ if message.ends_with("found: !") => Some("use NOT"),
            _ if message.ends_with("found: BY") && starts_with(&&"INSERT") => {
                Some("list the columns, as in INSERT INTO t (a, b) SELECT ...")
            }
            _ => None,
        };
        if let Some(advice) = advice {
            return Some((format!("{message}; {advice}"), false));
        }
    }
    let is_format =
        message.starts_with("syntax error") && message.ends_with("found USING") && starts_with(&&"CREATE");
    let advice = "write files with COPY (query) TO 'path', and read them with FROM 'path'";
    is_format.then(|| (format!("USING is not supported in CREATE; {advice}"), true))
}
