//! `ctrsql serve`. The server has threads of its own, while this one watches for signals and reloads.

use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;

use datafusion::common::exec_err;
use tokio::sync::oneshot;

use super::arguments::{Input, ServeArguments};
use super::console::Console;
use super::interrupts::{Hangups, Interrupts};
use super::session::Session;
use super::source::Source;
use super::stop::Stop;
use crate::dialect::failure::Failure;
use crate::dialect::message::user_message;
use crate::dialect::script::Script;
use crate::engine::{STACK_BYTES, default_threads};
use crate::model::Model;
use crate::scorer::Scorer;
use crate::serve::Server;
use crate::storage::redacted;
use crate::values::is_model;

const TOKEN_VARIABLE: &str = "CTRSQL_TOKEN";
const TICK: Duration = Duration::from_millis(25);

pub fn run(arguments: &ServeArguments, inputs: &[Input], console: &Arc<Console>) -> Result<(), Stop> {
    let cannot_start = |error: std::io::Error| Stop::Failed(format!("cannot start: {error}"));
    let token = token()?;
    let hangups = Hangups::catch().map_err(cannot_start)?;
    let interrupts = Interrupts::catch().map_err(cannot_start)?;
    let scorer = load(arguments, inputs, console)?;

    let listener = TcpListener::bind(&arguments.listen).map_err(|error| {
        Stop::Failed(format!(
            "cannot listen on {}: {error}; choose another address with --listen",
            arguments.listen
        ))
    })?;
    let address = listener.local_addr().map_err(cannot_start)?;
    if token.is_none() && !address.ip().to_canonical().is_loopback() {
        console.warning(&format!(
            "anyone who can reach {address} can use /predict; set {TOKEN_VARIABLE} to guard it"
        ));
    }
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(arguments.run.threads.unwrap_or_else(default_threads))
        .thread_stack_size(STACK_BYTES)
        .enable_all()
        .build()
        .map_err(cannot_start)?;
    listener.set_nonblocking(true).map_err(cannot_start)?;
    let listener =
        runtime.block_on(async { tokio::net::TcpListener::from_std(listener) }).map_err(cannot_start)?;
    let server = Server::new(scorer, token, arguments.client_timeout);
    let (stop, stopped) = oneshot::channel::<()>();
    let serving = server.clone();
    let serving = runtime.spawn(async move { serving.run(listener, async { drop(stopped.await) }).await });
    console.note(&format!("listening on http://{address}"));

    while interrupts.check().is_ok() && !serving.is_finished() {
        if !hangups.take() {
            std::thread::sleep(TICK);
            continue;
        }
        match server.reload(load(arguments, inputs, console)) {
            Ok(()) => console.note("reloaded"),
            Err(Stop::Failed(report)) => {
                console.error(&format!("the reload failed, so the old query stays: {report}"))
            }
            Err(_) => console.note("the reload was cancelled"),
        }
    }
    if serving.is_finished() {
        return Err(Stop::Failed("the server ended unexpectedly".to_owned()));
    }
    drop(stop);
    let mut drained = Ok(());
    // A second signal cuts the draining short.
    while drained.is_ok() && !serving.is_finished() {
        std::thread::sleep(TICK);
        drained = interrupts.check();
    }
    runtime.shutdown_background();
    drained
}

fn token() -> Result<Option<String>, Stop> {
    let Some(token) = std::env::var_os(TOKEN_VARIABLE) else { return Ok(None) };
    match token.into_string() {
        Ok(token) if !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic()) => {
            Ok(Some(token))
        }
        _ => Err(Stop::Failed(format!(
            "{TOKEN_VARIABLE} must be one or more ASCII letters, digits or marks, with no space; unset it to use no token"
        ))),
    }
}

/// Reads the scripts anew, runs them in an engine of their own, and prepares the last statement.
fn load(arguments: &ServeArguments, inputs: &[Input], console: &Arc<Console>) -> Result<Scorer, Stop> {
    let sources: Vec<Source> = inputs.iter().map(Input::read).collect::<Result<_, _>>()?;
    let mut session = Session::new(&arguments.run, None, console, false)?;
    let prepared = match &arguments.model {
        Some(path) => prepare_model(&mut session, path),
        None => prepare(&mut session, &sources),
    };
    let prepared = match prepared {
        Err(Stop::Quit) => Err(Stop::Failed("the script quits before its query; remove .quit".to_owned())),
        prepared => prepared,
    };
    let mut scorer = None;
    session.finish(prepared.map(|prepared| scorer = Some(prepared)))?;
    session.warn_of_unused_variables();
    scorer.ok_or_else(no_query)
}

fn prepare(session: &mut Session, sources: &[Source]) -> Result<Scorer, Stop> {
    let (last, earlier) = sources.split_last().ok_or_else(no_query)?;
    let query = Script::new(&last.text).last().ok_or_else(no_query)?;
    earlier.iter().try_for_each(|source| session.run_script(source))?;
    session.run_script(&Source { name: last.name.clone(), text: last.text[..query.offset].to_owned() })?;
    let (engine, served) = (Arc::clone(&session.engine), query.clone());
    let prepared = session.watch(async move { Scorer::prepare(&engine, &served).await })?;
    prepared.map_err(|error| Stop::Failed(last.report(&Failure::new(&error, &query))))
}

fn prepare_model(session: &mut Session, path: &str) -> Result<Scorer, Stop> {
    let (engine, shown) = (Arc::clone(&session.engine), redacted(path));
    // Through the engine, so that the path may be a URL.
    let sql = format!("SELECT * FROM read_parquet('{}') LIMIT 2", path.replace('\'', "''"));
    let prepared = session.watch(async move {
        let batches = engine.query(&sql).await?;
        let columns =
            batches.iter().flat_map(|batch| batch.columns()).filter(|column| is_model(column.data_type()));
        match &columns.filter(|column| !column.is_empty()).collect::<Vec<_>>()[..] {
            [column] if column.len() == 1 => {
                Scorer::prepare_model(&engine, &Model::from_array(column, 0)?).await
            }
            _ => exec_err!(
                "the file must hold exactly one model; to choose among several, serve a script with -f"
            ),
        }
    })?;
    let hint = if path.ends_with(".sql") { "\nTo serve a script, put -f before it" } else { "" };
    prepared.map_err(|error| Stop::Failed(format!("cannot serve {shown}: {}{hint}", user_message(&error))))
}

fn no_query() -> Stop {
    Stop::Failed("the script is empty; end it with the query to serve".to_owned())
}
