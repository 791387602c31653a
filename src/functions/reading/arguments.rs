//! The arguments and options that the readers share.

use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::Expr;

use crate::functions::support::binding::constant;
use crate::functions::support::doc::{FunctionDoc, OptionDoc, option};
use crate::functions::support::options::{Options, Setting};
use crate::read::{CellType, CommonOptions, DeclaredTypes, encoding_named};

pub const TYPES: OptionDoc = option(
    "types",
    "",
    "types for columns, by name or pattern, as in `{zip: 'text', 'I*': 'double'}`, or one type for all: \
     `'text'`, `'bigint'`, `'double'`, `'boolean'`, `'date'`, `'timestamp'` or `'timestamptz'`",
);
pub const ENCODING: OptionDoc = option(
    "encoding",
    "",
    "such as `'utf-8'`, `'utf-16le'`, `'windows-1250'` or `'shift_jis'`; a byte-order mark wins",
);
pub const SAMPLE: OptionDoc = option(
    "sample",
    "true",
    "`false` detects types from every row of input over 32 MiB, at the cost of reading it twice",
);
pub const ON_ERROR: OptionDoc =
    option("on_error", "'error'", "`'skip'` leaves out bad rows, and warns with their count");
pub const ROW_NUMBER: OptionDoc =
    option("row_number", "false", "adds the column `row_number`: each row's position in its file, from 1");
pub const FILENAME: OptionDoc = option("filename", "false", "adds the column `filename`");

pub fn paths_and_options(doc: &'static FunctionDoc, arguments: &[Expr]) -> Result<(Vec<String>, Options)> {
    let (FunctionDoc { name, syntax, .. }, count) = (doc, arguments.len());
    let ([path] | [path, _]) = arguments else {
        return plan_err!("{name}: takes a path and options, not {count} arguments; call it as {syntax}");
    };
    match constant(path)?.and_then(|paths| paths.as_texts()) {
        Some(paths) if paths.is_empty() => {
            plan_err!("{name}: the list of paths is empty; name a file, folder or glob")
        }
        Some(paths) if paths.iter().any(String::is_empty) => {
            plan_err!("{name}: the path is empty; name a file, folder or glob")
        }
        Some(paths) => Ok((paths, Options::from_expr(doc, arguments.get(1))?)),
        None => plan_err!(
            "{name}: the path must be text in single quotes, not {}; call it as {syntax}, with a path or a list of them",
            path.human_display()
        ),
    }
}

pub fn common(doc: &FunctionDoc, options: &Options) -> Result<CommonOptions> {
    let types_rule = "a type, or a struct such as {zip: 'text'}, with the types 'text', 'bigint', 'double', \
                      'boolean', 'date', 'timestamp' and 'timestamptz'";
    let encoding_rule = "an encoding such as 'utf-8', 'utf-16le' or 'windows-1252'";
    let takes = |key: &str| doc.options.iter().any(|option| option.name == key);
    let or_default = options.or_default();
    Ok(CommonOptions {
        types: options.read("types", types_rule, declared_types)?.unwrap_or_default(),
        encoding: options
            .read("encoding", encoding_rule, |name| encoding_named(&name.as_text()?.to_lowercase()))?,
        scan_all_rows: takes("sample") && !or_default.boolean("sample")?,
        skip_bad_rows: takes("on_error")
            && or_default.choice("on_error", &[("error", false), ("skip", true)])?,
        row_number: takes("row_number") && or_default.boolean("row_number")?,
        filename: or_default.boolean("filename")?,
        pandas_index: takes("pandas_index") && or_default.boolean("pandas_index")?,
    })
}

fn declared_types(setting: &Setting) -> Option<DeclaredTypes> {
    let entry = |key: &str, name: &Setting| Some((key.to_owned(), CellType::named(name.as_text()?)?));
    Some(DeclaredTypes(match setting {
        Setting::Struct(entries) => {
            entries.iter().map(|(key, name)| entry(key, name)).collect::<Option<_>>()?
        }
        name => vec![entry("*", name)?],
    }))
}
