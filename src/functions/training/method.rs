//! What a trainer's own file supplies.

use ctrsql_learn::classes::OneVsRest;
use ctrsql_learn::learner::{Learner, Task};
use datafusion::common::{Result, internal_datafusion_err, plan_err};

use super::settings::{Asked, TASKS};
use crate::functions::support::aggregate::Query;
use crate::functions::support::doc::FunctionDoc;
use crate::functions::support::options::{Options, Setting};

type Parse = fn(&Options) -> Result<Box<dyn Learner>>;

/// A learner as a SQL function: its documentation, and how its options are read.
pub struct Method {
    pub doc: &'static FunctionDoc,
    pub parse: Parse,
}

impl Method {
    /// The name in `doc` must end in `_train`.
    pub const fn new(doc: &'static FunctionDoc, parse: Parse) -> Self {
        Self { doc, parse }
    }

    /// The learner that these options ask for.
    pub fn learner(&self, options: &Options) -> Result<Box<dyn Learner>> {
        let learner = (self.parse)(options)?;
        if options.get("task").is_none() {
            return Ok(learner);
        }
        let learner = match options.choice("task", TASKS)? {
            Some(Asked::OneVsRest) => Box::new(OneVsRest(learner)),
            Some(Asked::Task(task)) if task != learner.task() => {
                let fix = match task {
                    Task::Regression => "use linreg_train, mlp_train or the trees",
                    _ => "use {task: 'one_vs_rest'}",
                };
                return plan_err!("it has no task {}; {fix}", options.get("task").unwrap_or(&Setting::Null));
            }
            _ => learner,
        };
        if learner.task() == Task::Multiclass && options.get("start_from").is_some() {
            return plan_err!(
                "start_from works only for two classes; leave it out, and train on all the rows"
            );
        }
        Ok(learner)
    }

    /// The name that its models carry, and that `tune` knows it by.
    pub fn kind(&self) -> &'static str {
        self.doc.name.trim_end_matches("_train")
    }

    /// Marks a call of the aggregate that all trainers share as one of this trainer.
    pub fn attach_to(&'static self, query: &Query) {
        query.variant.get_or_init(|| self);
    }

    pub fn of(query: &Query) -> Result<&'static Self> {
        let found = query.variant.get().and_then(|variant| variant.downcast_ref());
        found.ok_or_else(|| internal_datafusion_err!("{} is not a trainer", query.name))
    }
}
