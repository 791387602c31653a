//! The dot commands, which work in the shell and in scripts.

use std::fmt::Write;
use std::path::Path;
use std::sync::Arc;

use clap::ValueEnum;
use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::logical_expr::{Documentation, TableType};

use super::output::Format;
use super::session::Session;
use super::source::Source;
use super::stop::Stop;
use crate::dialect::spelling::{same_name, suggestion};
use crate::engine::Engine;
use crate::functions;
use crate::values::{is_fitted, is_vector};

const MAX_OPEN_SCRIPTS: usize = 16;

/// Each command's name, arguments and purpose.
pub const COMMANDS: [(&str, &str, &str); 8] = [
    (".help", "[NAME]", "this page, or the page of a function"),
    (".tables", "", "list the tables and views"),
    (".schema", "[TABLE]", "list the columns of one table, or of all"),
    (".read", "FILE", "run a script"),
    (".format", "[FORMAT]", "show or set how results are printed"),
    (".maxrows", "[N]", "show or set how many rows a table shows on a terminal"),
    (".timer", "on|off", "show how long each statement takes"),
    (".quit", "", "leave; so does Ctrl-D"),
];

/// What a command leaves for its caller to do.
pub enum Action {
    Done,
    /// Report this mistake in the command.
    Fail(String),
    /// Run this script.
    Read(Source),
}

pub fn run(session: &mut Session, line: &str) -> Result<Action, Stop> {
    let line = line.trim_end_matches(';').trim_end();
    let (name, argument) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
    let argument = unquoted(argument.trim());
    let text = match (name.to_lowercase().as_str(), argument) {
        (".quit" | ".exit", "") => return Err(Stop::Quit),
        (".read", path) if !path.is_empty() => return read(session, path),
        (".help", "") => Ok(overview()),
        (".help", topic) => help(&session.engine, topic),
        (".tables", "") => Ok(table_list(&tables(session)?)),
        (".schema", wanted) => schemas(&tables(session)?, wanted),
        (".format", "") => Ok(format!("{}\n", session.printer.format.name())),
        (".format", name) => set_format(session, name),
        (".maxrows", "") => Ok(format!("{}\n", session.printer.max_rows)),
        (".maxrows", rows) if let Ok(rows @ 1..) = rows.parse() => {
            session.printer.max_rows = rows;
            Ok(String::new())
        }
        (".timer", state) if same_name(state, "on") || same_name(state, "off") => {
            session.shows_time = same_name(state, "on");
            Ok(String::new())
        }
        (name, _) => Err(match COMMANDS.iter().find(|(known, ..)| *known == name) {
            Some((name, arguments, _)) => format!("expected {name} {arguments}"),
            None => {
                let hint = suggestion(name, COMMANDS.map(|(name, ..)| name));
                format!("no command named {name}{hint}\n.help lists the commands")
            }
        }),
    };
    let printed =
        text.and_then(|text| session.console.print(&text).map_err(|error| format!("cannot print: {error}")));
    Ok(printed.map_or_else(Action::Fail, |()| Action::Done))
}

fn unquoted(text: &str) -> &str {
    ['\'', '"'].iter().find_map(|quote| text.strip_prefix(*quote)?.strip_suffix(*quote)).unwrap_or(text)
}

fn read(session: &Session, path: &str) -> Result<Action, Stop> {
    if session.open_scripts == MAX_OPEN_SCRIPTS {
        return Ok(Action::Fail(format!(
            ".read may nest at most {MAX_OPEN_SCRIPTS} deep; does {path} read itself?"
        )));
    }
    match Source::file(Path::new(path)) {
        Err(Stop::Failed(message)) => Ok(Action::Fail(message)),
        source => source.map(Action::Read),
    }
}

fn set_format(session: &mut Session, name: &str) -> Result<String, String> {
    session.printer.format = Format::from_str(name, true)
        .map_err(|_| format!("no format named {name}; the formats are {}", Format::names().join(", ")))?;
    Ok(String::new())
}

fn overview() -> String {
    let mut page = "End each statement with a semicolon. Tab completes; Ctrl-C cancels.\n\n".to_owned();
    for (name, arguments, purpose) in COMMANDS {
        let _ = writeln!(page, "  {:<20}{purpose}", format!("{name} {arguments}"));
    }
    let docs = functions::docs();
    let mut sections = Vec::new();
    for doc in &docs {
        if !sections.contains(&doc.section) {
            sections.push(doc.section);
        }
    }
    page.push('\n');
    for section in sections {
        let names: Vec<_> = docs.iter().filter(|doc| doc.section == section).map(|doc| doc.name).collect();
        let _ = writeln!(page, "{section:?}: {}", names.join(", "));
    }
    page + "DataFusion's and Spark's functions, such as split and datediff, have pages too.\n"
}

fn help(engine: &Engine, topic: &str) -> Result<String, String> {
    let topic = topic.trim_end_matches("()").to_lowercase();
    if let Some((_, definition)) = engine.macros().iter().find(|(name, _)| *name == topic) {
        return Ok(format!("{definition}\n"));
    }
    if let Some(doc) = functions::docs().iter().find(|doc| doc.name == topic) {
        return Ok(doc.help());
    }
    let state = engine.context().state();
    let stock = (state.scalar_functions().get(&topic).and_then(|function| function.documentation()))
        .or_else(|| state.aggregate_functions().get(&topic)?.documentation())
        .or_else(|| state.window_functions().get(&topic)?.documentation())
        .or_else(|| state.higher_order_functions().get(&topic)?.documentation());
    if let Some(Documentation { syntax_example, description, arguments, .. }) = stock {
        let arguments = arguments.iter().flatten().map(|(name, meaning)| format!("  {name}: {meaning}\n"));
        return Ok(format!("{syntax_example}\n\n{description}\n\n{}", arguments.collect::<String>()));
    }
    if let Some((name, arguments, purpose)) =
        COMMANDS.iter().find(|(name, ..)| name[1..] == *topic.trim_start_matches('.'))
    {
        return Ok(format!("{name} {arguments}: {purpose}\n"));
    }
    let hint = suggestion(&topic, function_names(engine).iter().map(String::as_str));
    Err(format!("no help on {topic}{hint}"))
}

/// Of ctrsql's functions, DataFusion's, and the macros.
pub fn function_names(engine: &Engine) -> Vec<String> {
    let state = engine.context().state();
    let names = (state.scalar_functions().keys())
        .chain(state.aggregate_functions().keys())
        .chain(state.window_functions().keys())
        .chain(state.higher_order_functions().keys())
        .chain(state.table_functions().keys());
    let mut names: Vec<_> = names.cloned().chain(engine.macros().into_iter().map(|(name, _)| name)).collect();
    names.sort();
    names
}

pub struct Table {
    pub name: String,
    pub schema: SchemaRef,
    is_view: bool,
}

/// By name. One outside the default schema has that schema before its name.
pub fn tables(session: &Session) -> Result<Vec<Table>, Stop> {
    let engine = Arc::clone(&session.engine);
    let tables = session.watch(async move {
        let defaults = engine.context().copied_config().options().catalog.clone();
        let mut tables = Vec::new();
        let Some(catalog) = engine.context().catalog(&defaults.default_catalog) else { return Ok(tables) };
        for schema_name in catalog.schema_names() {
            let Some(schema) = catalog.schema(&schema_name) else { continue };
            for name in schema.table_names() {
                let Some(table) = schema.table(&name).await? else { continue };
                let name = if schema_name == defaults.default_schema {
                    name
                } else {
                    format!("{schema_name}.{name}")
                };
                tables.push(Table {
                    name,
                    schema: table.schema(),
                    is_view: table.table_type() == TableType::View,
                });
            }
        }
        tables.sort_by_key(|table| table.name.to_lowercase());
        Ok(tables)
    })?;
    tables.map_err(|error| Stop::Failed(error.message().into_owned()))
}

fn heading(table: &Table) -> String {
    format!("{}{}\n", table.name, if table.is_view { " (view)" } else { "" })
}

fn table_list(tables: &[Table]) -> String {
    tables.iter().map(heading).collect()
}

fn schemas(tables: &[Table], wanted: &str) -> Result<String, String> {
    let mut page = String::new();
    for table in tables.iter().filter(|table| wanted.is_empty() || same_name(&table.name, wanted)) {
        page += &heading(table);
        let fields = table.schema.fields();
        let width = fields.iter().map(|field| field.name().chars().count()).max().unwrap_or(0).min(40);
        for field in fields {
            let _ = writeln!(page, "  {:<width$}  {}", field.name(), type_name(field.data_type()));
        }
    }
    if page.is_empty() && !wanted.is_empty() {
        let hint = suggestion(wanted, tables.iter().map(|table| table.name.as_str()));
        return Err(format!("no table named {wanted}{hint}"));
    }
    Ok(page)
}

fn type_name(data_type: &DataType) -> String {
    match data_type {
        _ if is_vector(data_type) => "vector".to_owned(),
        DataType::Struct(fields) if is_fitted(data_type) => {
            let readable = fields.iter().map(|field| field.name().as_str()).filter(|name| *name != "payload");
            format!("{} ({})", functions::describe(data_type), readable.collect::<Vec<_>>().join(", "))
        }
        _ => data_type.to_string(),
    }
}
