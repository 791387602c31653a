//! `read_csv`: delimited text.

use datafusion::common::{Result, plan_err};

use super::arguments::{ENCODING, FILENAME, ON_ERROR, ROW_NUMBER, SAMPLE, TYPES};
use super::names::column_names;
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::{Options, Setting};
use crate::read::{CellFormat, CsvOptions, DateFormat, DecimalMark, Delimiter, Reader, ReaderChoice};

pub const DOC: FunctionDoc = FunctionDoc {
    name: "read_csv",
    section: Section::Reading,
    syntax: "read_csv(path [, options])",
    description: "Reads delimited text from a file, folder or glob, compressed or not, and detects whatever the \
        options do not give. A column is a number only if that loses nothing, so `08001` and 20-digit ids stay \
        text. An empty cell is NULL. `FROM 'path'` does the same with no options.",
    options: &[
        option(
            "delimiter",
            "",
            "up to 8 bytes of text, such as `','` or `'::'`; `'\\t'` for a tab; `'\\s+'` for any run of spaces and tabs",
        ),
        option("header", "", "whether the first row names the columns"),
        option(
            "names",
            "",
            "a name for each column, with ranges: `['label', 'I1..I13', 'C1..C26']`, or the same as one text \
             with commas; without them or a header, `column_1` onward",
        ),
        TYPES,
        option(
            "nulls",
            "",
            "the words that mean NULL, in every column; by default `NA`, `NULL`, `\\N`, `--` and the like, in \
             columns that are not text",
        ),
        ENCODING,
        option("skip", "", "the number of lines above the header or first row"),
        option("decimal", "", "the decimal mark, `'.'` or `','`; the other may group thousands"),
        option("date_format", "", "a `strftime` pattern for dates or timestamps, such as `'%d/%m/%Y'`"),
        option("quote", "'\"'", "the quote character, or `''` for none"),
        option("escape", "", "what stands before a quote inside quotes: the quote itself, or `'\\'`"),
        option("trim", "", "whether to drop spaces around unquoted text"),
        option("totals", "false", "`true` keeps the total rows that end a report"),
        SAMPLE,
        ON_ERROR,
        ROW_NUMBER,
        FILENAME,
    ],
    example: "SELECT * FROM read_csv('data/examples/report.csv', {row_number: true});",
};

pub fn reader(options: &Options) -> Result<ReaderChoice> {
    Ok(ReaderChoice::Given(Reader::Csv(Box::new(csv_options(DOC.name, options)?))))
}

pub fn csv_options(function: &str, options: &Options) -> Result<CsvOptions> {
    let delimiter =
        options.read("delimiter", "up to 8 bytes such as ',' or '::', or else '\\t' or '\\s+'", |value| {
            Delimiter::parse(value.as_text()?)
        })?;
    let quote =
        options.read("quote", "one ASCII character, or '' for none", |value| match value.as_text()? {
            "" => Some(None),
            _ => character(value).filter(|quote| quote.is_ascii_punctuation() && *quote != b'\\').map(Some),
        })?;
    let quote_in_effect = quote.unwrap_or(Some(b'"'));
    if let Some(both) =
        quote_in_effect.filter(|&quote| delimiter.is_some_and(|delimiter| delimiter.has_byte(quote)))
    {
        return plan_err!("{function}: {} is both the delimiter and the quote; change one", char::from(both));
    }
    let date_rule = "a strftime pattern with a year, month and day, such as '%d/%m/%Y'";
    Ok(CsvOptions {
        delimiter,
        quote,
        backslash_escapes: options.read("escape", "the quote character or '\\'", |value| {
            character(value)
                .filter(|&escape| escape == b'\\' || Some(escape) == quote_in_effect)
                .map(|escape| escape == b'\\')
        })?,
        trim: options.boolean("trim")?,
        skip: options.integer("skip", 0..=i64::MAX)?.map(|lines| lines as usize),
        header: options.boolean("header")?,
        names: column_names(function, options)?,
        keep_totals: options.or_default().boolean("totals")?,
        mark: options.choice("decimal", &[(".", DecimalMark::Point), (",", DecimalMark::Comma)])?,
        cell_format: CellFormat {
            nulls: options.texts("nulls")?,
            date_format: options
                .read("date_format", date_rule, |pattern| DateFormat::new(pattern.as_text()?))?,
        },
    })
}

fn character(value: &Setting) -> Option<u8> {
    match value.as_text()?.as_bytes() {
        &[byte] if byte != 0 && byte != b'\n' && byte != b'\r' => Some(byte),
        _ => None,
    }
}
