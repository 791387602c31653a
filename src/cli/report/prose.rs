//! Comments as paragraphs, with a little of Markdown: headings, lists, indented blocks and `code`.

use datafusion::sql::sqlparser::tokenizer::{Token, Whitespace};

use crate::charts::text::escaped;
use crate::dialect::script::tokenize;

enum Block {
    Heading(usize, String),
    Paragraph(String),
    List(Vec<String>),
    Verbatim(String),
    Break,
}

pub fn from_comments(gap: &str) -> String {
    let mut blocks = Vec::new();
    for line in comment_lines(gap) {
        add_line(&mut blocks, &line);
    }
    blocks.iter().map(html).collect()
}

/// The comments' lines without their marks. An empty one stands for each break between them.
fn comment_lines(gap: &str) -> Vec<String> {
    let mut lines = Vec::new();
    // A comment to the end of its line takes that line's end with it or leaves it, so lines are counted.
    let mut next_line = 0;
    for token in tokenize(gap.trim_start_matches('\u{feff}')).0 {
        let Token::Whitespace(comment) = token.token else { continue };
        let first_line = token.span.start.line;
        match comment {
            Whitespace::SingleLineComment { comment, .. } => {
                lines.extend((first_line != next_line).then(String::new));
                lines.push(comment.strip_prefix(' ').unwrap_or(&comment).trim_end().to_owned());
                next_line = first_line + 1;
            }
            Whitespace::MultiLineComment(comment) => {
                lines.push(String::new());
                lines.extend(
                    comment.lines().map(|line| line.trim().trim_start_matches('*').trim_start().to_owned()),
                );
                next_line = 0;
            }
            _ => {}
        }
    }
    lines
}

fn add_line(blocks: &mut Vec<Block>, line: &str) {
    let text = line.trim();
    let is_indented = line.starts_with("  ") || line.starts_with('\t');
    let heading = ["# ", "## ", "### "]
        .iter()
        .zip(2..)
        .find_map(|(mark, level)| Some((level, line.strip_prefix(mark)?)));
    let item = text.strip_prefix("- ").or_else(|| text.strip_prefix("* "));
    match (blocks.last_mut(), heading, item) {
        // Rows of dashes and the like only decorate a script.
        _ if text.chars().all(|c| "-=*#_".contains(c)) => blocks.push(Block::Break),
        (_, Some((level, title)), _) => blocks.push(Block::Heading(level, title.to_owned())),
        (Some(Block::List(items)), _, Some(item)) => items.push(item.to_owned()),
        (_, _, Some(item)) => blocks.push(Block::List(vec![item.to_owned()])),
        (Some(Block::List(items)), ..) if is_indented => {
            if let Some(item) = items.last_mut() {
                item.extend([" ", text]);
            }
        }
        (Some(Block::Verbatim(lines)), ..) if is_indented => lines.extend(["\n", line]),
        _ if is_indented => blocks.push(Block::Verbatim(line.to_owned())),
        (Some(Block::Paragraph(words)), ..) => words.extend([" ", text]),
        _ => blocks.push(Block::Paragraph(text.to_owned())),
    }
}

fn html(block: &Block) -> String {
    match block {
        Block::Heading(level, title) => format!("<h{level}>{}</h{level}>\n", inline(title)),
        Block::Paragraph(words) => format!("<p>{}</p>\n", inline(words)),
        Block::List(items) => {
            let items: Vec<_> = items.iter().map(|item| inline(item)).collect();
            format!("<ul><li>{}</li></ul>\n", items.join("</li><li>"))
        }
        Block::Verbatim(lines) => format!("<pre>{}</pre>\n", escaped(lines)),
        Block::Break => String::new(),
    }
}

fn inline(mut text: &str) -> String {
    let mut html = String::new();
    while let Some((before, rest)) = text.split_once('`')
        && let Some((code, after)) = rest.split_once('`')
    {
        html += &format!("{}<code>{}</code>", escaped(before), escaped(code));
        text = after;
    }
    html + &escaped(text)
}
