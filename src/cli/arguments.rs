//! The flags of the `ctrsql` command.

use std::cell::OnceCell;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
#[cfg(feature = "serve")]
use std::time::Duration;

use clap::{ArgMatches, Args, CommandFactory, FromArgMatches, Parser, Subcommand, ValueHint};
use clap_complete::Shell;

use super::cluster::{ClusterArguments, SchedulerArguments, WorkerArguments};
use super::mlflow::MlflowArguments;
use super::output::Format;
use super::resources::{memory_limit, threads};
use super::source::Source;
use super::stop::Stop;
use crate::dialect::variables::check_variable_name;

const EXAMPLES: &str = "\
With no -f or -c, ctrsql opens a shell, or runs its piped input as a script.

Examples:
  ctrsql init first-model && cd first-model
  ctrsql -f train.sql --var input=train.csv
  ctrsql -c \"SELECT count(*) FROM 'train.csv'\" --format json
  ctrsql -c \".help logreg_train\"

Environment:
  TMPDIR          where work spills past the memory limit
  CTRSQL_HISTORY  the shell's history file, in place of ~/.ctrsql_history
  NO_COLOR        turns colour off
  AWS_*           the credentials, region and endpoint for s3:// paths
  MLFLOW_TRACKING_TOKEN, or _USERNAME and _PASSWORD: the login for --mlflow

Exit status: 0 on success, 1 when a statement fails, 2 for a wrong call, 130 after Ctrl-C.";

#[cfg(feature = "serve")]
const SERVING: &str = "\
With a model, a request's keys are the model's columns, and the answer is {\"probability\": ...}:

  ctrsql serve models/current.parquet

For more than that, a script declares a table request, and ends with the query to serve:

  CREATE TABLE m AS SELECT * FROM 'model.parquet';
  CREATE TABLE request (site_id VARCHAR);
  SELECT logreg_predict(model, hash_features(site_id)) AS p FROM request, m;

Paths:
  POST /predict  a JSON object, or an array of them
  GET /          a form to try it
  GET /health    200 while serving
  GET /metrics   counters for Prometheus

Environment:
  CTRSQL_TOKEN   the bearer token that /predict needs

SIGHUP reads the model or the script again. SIGTERM and Ctrl-C finish the requests under way, and exit 0.";

const COMPLETIONS: &str = "\
Examples:
  source <(ctrsql completions bash)
  ctrsql completions zsh > ~/.zfunc/_ctrsql
  ctrsql completions fish > ~/.config/fish/completions/ctrsql.fish";

/// Click-through-rate modelling in plain SQL.
#[derive(Debug, Parser)]
#[command(name = "ctrsql", version, after_help = EXAMPLES, args_conflicts_with_subcommands = true)]
pub struct CommandLine {
    #[command(subcommand)]
    pub verb: Option<Verb>,

    #[command(flatten)]
    pub run: Arguments,

    #[command(flatten)]
    pub cluster: ClusterArguments,

    #[command(flatten)]
    pub mlflow: MlflowArguments,
}

#[derive(Debug, Subcommand)]
pub enum Verb {
    /// Write the bundled scripts and synthetic samples into a folder, overwriting nothing
    Init {
        /// The folder, which is made if it is missing
        #[arg(value_name = "DIR", value_hint = ValueHint::DirPath)]
        folder: PathBuf,
    },

    /// Answer HTTP requests with a saved model, or with the last query of a script
    #[cfg(feature = "serve")]
    #[command(after_help = SERVING)]
    Serve(Box<ServeArguments>),

    /// Share the queries of `ctrsql --cluster` among workers
    #[command(hide = cfg!(not(feature = "cluster")))]
    Scheduler(SchedulerArguments),

    /// Run the tasks that a scheduler hands out
    #[command(hide = cfg!(not(feature = "cluster")))]
    Worker(WorkerArguments),

    /// Print the script that makes a shell complete ctrsql's flags
    #[command(after_help = COMPLETIONS)]
    Completions {
        /// The shell
        #[arg(value_enum, ignore_case = true)]
        shell: Shell,
    },
}

#[cfg(feature = "serve")]
#[derive(Debug, Args)]
#[command(group = clap::ArgGroup::new("script").args(["model", "files", "commands"]).required(true).multiple(true))]
pub struct ServeArguments {
    /// A saved model to serve with no script
    #[arg(value_name = "MODEL", value_hint = ValueHint::FilePath, conflicts_with_all = ["files", "commands"])]
    pub model: Option<String>,

    #[command(flatten)]
    pub run: Arguments,

    /// The address to listen on; port 0 takes any free one
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:8080", value_parser = address)]
    pub listen: String,

    /// Close a connection that is idle, or slow to send or read, for this long
    #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = seconds)]
    pub client_timeout: Duration,
}

#[derive(Debug, Args)]
pub struct Arguments {
    /// Run a script; - is standard input. Several -f and -c run in the order given
    #[arg(short = 'f', long = "file", value_name = "FILE", value_hint = ValueHint::FilePath)]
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
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub report: Option<PathBuf>,
}

pub enum Input {
    File(PathBuf),
    /// Kept once it has been read, since a server runs its script again at each reload.
    Piped(OnceCell<Source>),
    Command(String),
}

impl Input {
    fn file(path: &Path) -> Self {
        if path.as_os_str() == "-" { Self::Piped(OnceCell::new()) } else { Self::File(path.to_owned()) }
    }

    pub fn read(&self) -> Result<Source, Stop> {
        match self {
            Self::File(path) => Source::file(path),
            Self::Piped(kept) => {
                if let Some(source) = kept.get() {
                    return Ok(source.clone());
                }
                Source::standard_input().map(|source| kept.get_or_init(|| source).clone())
            }
            Self::Command(sql) => Ok(Source { name: Some("-c".to_owned()), text: sql.clone() }),
        }
    }
}

impl CommandLine {
    /// Also returns the scripts, in the order given. Exits after `--help`, `--version` or a wrong call.
    pub fn read(arguments: Vec<OsString>) -> (Self, Vec<Input>) {
        let matches = Self::command().get_matches_from(arguments);
        let line = Self::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
        let inputs = match (&line.verb, matches.subcommand()) {
            #[cfg(feature = "serve")]
            (Some(Verb::Serve(serve)), Some((_, matches))) => serve.run.inputs(matches),
            _ => line.run.inputs(&matches),
        };
        (line, inputs)
    }

    pub fn completions(shell: Shell) -> String {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut Self::command(), "ctrsql", &mut script);
        String::from_utf8_lossy(&script).into_owned()
    }
}

impl Arguments {
    fn inputs(&self, matches: &ArgMatches) -> Vec<Input> {
        let positions = |flag| matches.indices_of(flag).into_iter().flatten();
        let files = positions("files").zip(self.files.iter().map(|path| Input::file(path)));
        let commands = positions("commands").zip(self.commands.iter().cloned().map(Input::Command));
        let mut inputs: Vec<_> = files.chain(commands).collect();
        inputs.sort_by_key(|(position, _)| *position);
        inputs.into_iter().map(|(_, input)| input).collect()
    }
}

#[cfg(feature = "serve")]
fn address(text: &str) -> Result<String, &'static str> {
    match text.rsplit_once(':') {
        Some((host, port)) if !host.is_empty() && port.parse::<u16>().is_ok() => Ok(text.to_owned()),
        _ => Err("expected a host and a port, such as 127.0.0.1:8080"),
    }
}

#[cfg(feature = "serve")]
fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse::<f64>().ok().filter(|seconds| (0.01..=86_400.0).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("expected a number from 0.01 to 86400")
}

fn variable(text: &str) -> Result<(String, String), String> {
    let (name, value) = text.split_once('=').ok_or("expected NAME=VALUE, such as input=train.csv")?;
    check_variable_name(name)?;
    Ok((name.to_owned(), value.to_owned()))
}
