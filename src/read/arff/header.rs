//! The `@attribute` lines, which name and type the columns.

use datafusion::common::{Result, exec_err};
use foldhash::HashSet;

use super::tokens::{Token, Tokens};
use crate::monitor::Watch;
use crate::read::cells::{CellType, DateFormat};
use crate::read::columns::MAX_COLUMNS;
use crate::read::text::lines::first_line;
use crate::read::text::{RowError, TextFile, excerpt};

pub struct Attribute {
    pub name: String,
    pub cell_type: CellType,
    pub date_format: Option<DateFormat>,
    /// The values of a nominal attribute.
    pub levels: Option<HashSet<Vec<u8>>>,
    /// What a sparse row that leaves it out means: 0, or the first level.
    pub omitted: Option<Vec<u8>>,
}

/// The attributes, and the offset after `@data`.
pub fn read(text: &TextFile, watch: &Watch) -> Result<(Vec<Attribute>, u64)> {
    let (mut attributes, mut word) = (Vec::new(), Vec::new());
    let (mut offset, mut has_ended) = (text.records.start, false);
    let mut buffer = text.open(text.records.clone(), None)?;
    while !has_ended && !watch.is_cancelled() {
        let read_line = |text: &[u8], is_last| {
            let (line, taken) = first_line(text, is_last);
            has_ended =
                read_line(line, &mut word, &mut attributes).map_err(|problem| RowError::new(0, problem))?;
            Ok(taken)
        };
        if !buffer.feed(read_line).map_err(|error| text.error(&error))? {
            break;
        }
        offset = buffer.offset();
    }
    if !has_ended || attributes.is_empty() {
        let lacking = if has_ended { "@attribute" } else { "@data" };
        return exec_err!(
            "'{}' has no {lacking} line; it is cut off or not ARFF, so get it again",
            text.file.name
        );
    }
    Ok((attributes, offset))
}

/// Says whether the line ends the header.
fn read_line(line: &[u8], word: &mut Vec<u8>, attributes: &mut Vec<Attribute>) -> Result<bool, String> {
    let mut tokens = Tokens::new(line, word);
    if tokens.next()? == Token::End {
        return Ok(false);
    }
    match &tokens.text.to_ascii_lowercase()[..] {
        b"@relation" => {}
        b"@data" if tokens.next()? == Token::End => return Ok(true),
        b"@attribute" if attributes.len() == MAX_COLUMNS => {
            return Err(format!("there are over {MAX_COLUMNS} attributes, which is the limit"));
        }
        b"@attribute" => attributes.push(attribute(&mut tokens)?.ok_or_else(|| {
            format!(
                "'{}' is not a name and one of numeric, integer, real, string, date or {{levels}}; fix the line",
                excerpt(line)
            )
        })?),
        _ => return Err(format!("expected @attribute or @data, not '{}'; fix the line", excerpt(line))),
    }
    Ok(false)
}

fn attribute(tokens: &mut Tokens) -> Result<Option<Attribute>, String> {
    let Some(name) = tokens.word()? else { return Ok(None) };
    let text = Attribute { name, cell_type: CellType::Text, date_format: None, levels: None, omitted: None };
    if tokens.next()? == Token::Open {
        let mut levels = Vec::new();
        loop {
            match tokens.next()? {
                Token::Bare | Token::Quoted => levels.push(tokens.text.clone()),
                Token::Close => break,
                Token::Open | Token::End => return Ok(None),
            }
        }
        let omitted = levels.first().cloned();
        return Ok(Some(Attribute { levels: Some(levels.into_iter().collect()), omitted, ..text }));
    }
    let number = |cell_type, text| Attribute { cell_type, omitted: Some(b"0".to_vec()), ..text };
    Ok(Some(match &tokens.text.to_ascii_lowercase()[..] {
        b"numeric" | b"real" => number(CellType::Double, text),
        b"integer" => number(CellType::Integer, text),
        b"string" => text,
        b"date" => match tokens.word()?.map(|pattern| date_format(&pattern)) {
            None => Attribute { cell_type: CellType::Timestamp, ..text },
            Some(Some((cell_type, format))) => Attribute { cell_type, date_format: Some(format), ..text },
            Some(None) => text,
        },
        b"relational" => {
            return Err(format!(
                "the attribute {} is relational, which cannot be read; flatten it in Weka",
                text.name
            ));
        }
        _ => return Ok(None),
    }))
}

/// Translates a pattern of Java's `SimpleDateFormat`. `None` if it has other letters than the usual, or fixes no day.
fn date_format(pattern: &str) -> Option<(CellType, DateFormat)> {
    let (mut strftime, mut cell_type) = (String::new(), CellType::Date);
    for (part, is_quoted) in pattern.split('\'').zip([false, true].into_iter().cycle()) {
        let letters: Vec<char> = part.chars().collect();
        for run in letters.chunk_by(|a, b| a == b) {
            if is_quoted || !run[0].is_ascii_alphabetic() {
                strftime += &String::from_iter(run).replace('%', "%%");
                continue;
            }
            strftime += match (run[0], run.len()) {
                ('y', 4) => "%Y",
                ('M', 1 | 2) => "%m",
                ('M', 3) => "%b",
                ('d', 1 | 2) => "%d",
                ('H', 1 | 2) => "%H",
                ('m', 1 | 2) => "%M",
                ('s', 1 | 2) => "%S",
                ('S', 3) => "%3f",
                _ => return None,
            };
            if run[0] == 'H' {
                cell_type = CellType::Timestamp;
            }
        }
    }
    Some((cell_type, DateFormat::new(&strftime)?))
}
