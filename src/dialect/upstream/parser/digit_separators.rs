//! sqlparser's generic dialect reads `1_000` as the number 1 with the alias `_000`.

use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};

/// Joins the pieces of each such number. `tokens` must still have their spaces.
pub fn join_digits(tokens: Vec<TokenWithSpan>) -> Vec<TokenWithSpan> {
    let mut joined: Vec<TokenWithSpan> = Vec::with_capacity(tokens.len());
    let mut follows_separator = false;
    for next in tokens {
        let piece = match &next.token {
            Token::Word(word) if word.quote_style.is_none() && is_digit_groups(&word.value) => {
                Some(&word.value)
            }
            Token::Number(fraction, _) if follows_separator => Some(fraction),
            _ => None,
        };
        follows_separator = false;
        if let (Some(piece), Some(TokenWithSpan { token: Token::Number(digits, _), span })) =
            (piece, joined.last_mut())
        {
            let longer = digits.clone() + &piece.replace('_', "");
            if longer.parse::<f64>().is_ok() {
                (*digits, span.end, follows_separator) = (longer, next.span.end, true);
                continue;
            }
        }
        joined.push(next);
    }
    joined
}

/// Such as `_000_000`.
fn is_digit_groups(word: &str) -> bool {
    let starts_with_digit = |group: &str| group.starts_with(|c: char| c.is_ascii_digit());
    word.strip_prefix('_').is_some_and(|groups| groups.split('_').all(starts_with_digit))
}

#[cfg(test)]
#[tokio::test]
async fn sqlparser_still_stops_at_the_underscore() {
    let sql = "SELECT 1_000";
    crate::dialect::upstream::stock::assert_fault(sql, "[1]", file!()).await;
}
