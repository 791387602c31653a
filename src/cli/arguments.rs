//! The flags of the `ctrsql` command.

use std::path::PathBuf;

use clap::{CommandFactory, FromArgMatches, Parser};

use super::output::Format;
use super::session::Stop;
use super::source::Source;
use crate::engine::{MAX_THREADS, MIN_MEMORY_LIMIT, check_variable_name};

const EXAMPLES: &str = "\
With no -f or -c, ctrsql opens a shell, or runs its piped input as a script.

Examples:
  ctrsql -f sql/train.sql --var input=train.csv
  ctrsql -c \"SELECT count(*) FROM 'train.csv'\" --format json

Exit status: 0 on success, 1 when a statement fails, 2 for a wrong call, 130 after Ctrl-C.";

/// Click-through-rate modelling in plain SQL.
#[derive(Debug, Parser)]
#[command(name = "ctrsql", version, after_help = EXAMPLES)]
pub struct Arguments {
    /// Run a script; - is standard input. Several -f and -c run in the order given
    #[arg(short = 'f', long = "file", value_name = "FILE")]
    files: Vec<PathBuf>,

    /// Run these statements
    #[arg(short = 'c', long = "command", value_name = "SQL", allow_hyphen_values = true)]
    commands: Vec<String>,

    /// Give $NAME a value, which wins over the script's SET $NAME = ...
    #[arg(long = "var", value_name = "NAME=VALUE", value_parser = variable)]
    pub variables: Vec<(String, String)>,

    /// How results are printed
    #[arg(long, value_enum, ignore_case = true, default_value_t = Format::Table)]
    pub format: Format,

    /// How many cores to use [default: all]
    #[arg(long, value_name = "N", value_parser = threads)]
    pub threads: Option<usize>,

    /// Spill to temporary files past this much memory, such as 512M or 2G [default: 60% of the machine's]
    #[arg(long, value_name = "SIZE", value_parser = memory_limit)]
    pub memory_limit: Option<usize>,

    /// Also write the run as one HTML page: comments, statements, results, charts and times
    #[arg(long, value_name = "FILE")]
    pub report: Option<PathBuf>,
}

pub enum Input {
    File(PathBuf),
    Command(String),
}

impl Input {
    pub fn read(&self) -> Result<Source, Stop> {
        match self {
            Self::File(path) if path.as_os_str() == "-" => Source::standard_input(),
            Self::File(path) => Source::file(path),
            Self::Command(sql) => Ok(Source { name: Some("-c".to_owned()), text: sql.clone() }),
        }
    }
}

impl Arguments {
    /// Returns the scripts in the order given. Exits after `--help`, `--version` or a wrong call.
    pub fn from_command_line() -> (Self, Vec<Input>) {
        let matches = Self::command().get_matches();
        let arguments = Self::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
        let places = |flag| matches.indices_of(flag).into_iter().flatten();
        let files = places("files").zip(arguments.files.iter().cloned().map(Input::File));
        let commands = places("commands").zip(arguments.commands.iter().cloned().map(Input::Command));
        let mut inputs: Vec<_> = files.chain(commands).collect();
        inputs.sort_by_key(|(place, _)| *place);
        (arguments, inputs.into_iter().map(|(_, input)| input).collect())
    }
}

fn variable(text: &str) -> Result<(String, String), String> {
    let (name, value) = text.split_once('=').ok_or("expected NAME=VALUE, such as input=train.csv")?;
    check_variable_name(name)?;
    Ok((name.to_owned(), value.to_owned()))
}

fn threads(text: &str) -> Result<usize, String> {
    let threads = text.parse().ok().filter(|threads| (1..=MAX_THREADS).contains(threads));
    threads.ok_or_else(|| format!("expected a whole number from 1 to {MAX_THREADS}"))
}

fn memory_limit(text: &str) -> Result<usize, String> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let power = match unit.to_ascii_uppercase().as_str() {
        "" | "B" => Some(0),
        "K" | "KB" | "KIB" => Some(1),
        "M" | "MB" | "MIB" => Some(2),
        "G" | "GB" | "GIB" => Some(3),
        "T" | "TB" | "TIB" => Some(4),
        _ => None,
    };
    let bytes =
        power.zip(number.trim().parse::<f64>().ok()).map(|(power, number)| number * 1024f64.powi(power));
    match bytes.filter(|bytes| *bytes < isize::MAX as f64) {
        Some(bytes) if bytes >= MIN_MEMORY_LIMIT as f64 => Ok(bytes as usize),
        Some(_) => Err("the least is 1M; give a size with its unit, such as 512M or 2G".to_owned()),
        None => Err("expected a size such as 512M or 2G".to_owned()),
    }
}
