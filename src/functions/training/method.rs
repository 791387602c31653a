//! What a trainer's own file supplies.

use ctrsql_learn::learner::Learner;
use datafusion::common::{Result, internal_datafusion_err};

use crate::functions::support::aggregate::Query;
use crate::functions::support::doc::FunctionDoc;
use crate::functions::support::options::Options;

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
