//! Tokens, grouped by their brackets.

use datafusion::sql::sqlparser::keywords::RESERVED_FOR_TABLE_ALIAS;
use datafusion::sql::sqlparser::tokenizer::{Span, Token, TokenWithSpan};

use crate::dialect::script::tokenize;

/// A token, or an opening bracket with all that it encloses.
#[derive(Clone)]
pub struct Node {
    pub token: Token,
    pub span: Span,
    pub inner: Vec<Node>,
    close: Option<TokenWithSpan>,
}

impl Node {
    pub fn new(token: Token, span: Span) -> Self {
        Self { token, span, inner: Vec::new(), close: None }
    }

    /// Whether this is one of `words`, unquoted and in any case.
    pub fn is(&self, words: &[&str]) -> bool {
        matches!(&self.token, Token::Word(word)
            if word.quote_style.is_none() && words.iter().any(|other| word.value.eq_ignore_ascii_case(other)))
    }

    pub fn is_word(&self) -> bool {
        matches!(self.token, Token::Word(_))
    }

    pub fn is_number(&self) -> bool {
        matches!(self.token, Token::Number(..))
    }

    pub fn is_text(&self) -> bool {
        matches!(self.token, Token::SingleQuotedString(_))
    }

    /// Round brackets only.
    pub fn is_group(&self) -> bool {
        self.token == Token::LParen
    }

    /// Whether this can be a table's alias with no `AS` before it.
    pub fn is_alias(&self) -> bool {
        matches!(&self.token, Token::Word(word) if !RESERVED_FOR_TABLE_ALIAS.contains(&word.keyword))
            && !self.is(&["AS", "GLOBAL"])
    }
}

/// Whether the node at `index` is one of `words`.
pub fn is_at(nodes: &[Node], index: usize, words: &[&str]) -> bool {
    nodes.get(index).is_some_and(|node| node.is(words))
}

/// The nodes of fixed SQL, which have no positions.
pub fn sql(text: &str) -> Vec<Node> {
    let tokens = tokenize(text).0.into_iter().filter(|token| !matches!(token.token, Token::Whitespace(_)));
    group(tokens.map(|token| TokenWithSpan::wrap(token.token)))
}

pub fn brackets(inner: Vec<Node>) -> Node {
    Node { token: Token::LParen, span: Span::empty(), inner, close: Some(TokenWithSpan::wrap(Token::RParen)) }
}

/// Brackets that do not pair are kept as they are, for the parser to report.
pub fn group(tokens: impl IntoIterator<Item = TokenWithSpan>) -> Vec<Node> {
    let (mut open, mut level) = (Vec::<(Node, Vec<Node>)>::new(), Vec::new());
    for token in tokens {
        let is_closing = matches!(token.token, Token::RParen | Token::RBracket | Token::RBrace);
        if matches!(token.token, Token::LParen | Token::LBracket | Token::LBrace) {
            open.push((Node::new(token.token, token.span), std::mem::take(&mut level)));
        } else if is_closing && let Some((opening, outer)) = open.pop() {
            let inner = std::mem::replace(&mut level, outer);
            level.push(Node { inner, close: Some(token), ..opening });
        } else {
            level.push(Node::new(token.token, token.span));
        }
    }
    while let Some((opening, outer)) = open.pop() {
        let inner = std::mem::replace(&mut level, outer);
        level.push(Node { inner, ..opening });
    }
    level
}

pub fn flatten(nodes: Vec<Node>, tokens: &mut Vec<TokenWithSpan>) {
    for Node { token, span, inner, close } in nodes {
        tokens.push(TokenWithSpan::new(token, span));
        flatten(inner, tokens);
        tokens.extend(close);
    }
}
