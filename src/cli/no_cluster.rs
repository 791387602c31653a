//! Stands in for `cluster.rs` in a build without that feature, and says how to get it.

use std::sync::Arc;

use clap::Args;

use super::console::Console;
use super::stop::Stop;
use crate::engine::EngineBuilder;

#[derive(Debug, Args)]
pub struct ClusterArguments {
    #[arg(long, hide = true, requires = "stage")]
    cluster: Option<String>,

    #[arg(long, hide = true, requires = "cluster")]
    stage: Option<String>,
}

#[derive(Debug, Args)]
pub struct SchedulerArguments {
    #[arg(hide = true, trailing_var_arg = true, allow_hyphen_values = true)]
    flags: Vec<String>,
}

pub type WorkerArguments = SchedulerArguments;

pub struct Connection;

impl ClusterArguments {
    pub fn connect(&self, _: &mut EngineBuilder, _: &Arc<Console>) -> Result<Connection, Stop> {
        if self.cluster.is_some() { Err(missing()) } else { Ok(Connection) }
    }
}

pub fn scheduler(_: &SchedulerArguments, _: &Console) -> Result<(), Stop> {
    Err(missing())
}

pub use scheduler as worker;

fn missing() -> Stop {
    Stop::Failed("this build cannot use a cluster; install it again with `--features cluster`".to_owned())
}
