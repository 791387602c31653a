//! The options of one group of an aggregate, which may come from columns.

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::common::{Result, exec_err};
use datafusion::logical_expr::Expr;
use serde::{Deserialize, Serialize};

use crate::functions::support::arguments::Kind;
use crate::functions::support::binding::Call;
use crate::functions::support::doc::FunctionDoc;
use crate::functions::support::options::{Options, Setting};
use crate::functions::support::varying_options::{read_varying_options, refuse_change, take_varying_options};

/// An aggregate's arguments: `kinds`, of which `required` must be given, and then options that `check` accepts.
pub struct Signature {
    pub doc: &'static FunctionDoc,
    pub kinds: &'static [Kind],
    pub required: usize,
    pub check: fn(&Options) -> Result<()>,
}

impl Signature {
    pub fn bind(&self, mut call: Call) -> Result<Vec<Expr>> {
        let (bound, varying) = take_varying_options(&mut call, self.required, self.check)?;
        let mut args = call.expect(self.kinds, self.required)?;
        if varying.is_none() {
            (self.check)(&bound.options(self.doc)?)?;
        }
        args.extend(varying);
        args.push(bound.into_argument()?);
        Ok(args)
    }
}

/// `None` before the group's first row.
#[derive(Default, Serialize, Deserialize)]
pub struct GroupOptions(Option<Vec<(String, Setting)>>);

impl GroupOptions {
    /// Reads the options of one batch, and gives the arguments before them.
    pub fn read<'a>(&mut self, signature: &Signature, args: &'a [ArrayRef]) -> Result<&'a [ArrayRef]> {
        let Some((bound, args)) = args.split_last().filter(|(_, args)| args.len() >= signature.required)
        else {
            return exec_err!("an argument is missing");
        };
        let varying = args[signature.required..].last().filter(|last| last.as_struct_opt().is_some());
        if self.0.is_none() || varying.is_some() {
            let bound = read_varying_options(bound, varying)?;
            (signature.check)(&bound.options(signature.doc)?)?;
            self.merge(Self(Some(bound.options)))?;
        }
        Ok(&args[..args.len() - usize::from(varying.is_some())])
    }

    pub fn merge(&mut self, other: Self) -> Result<()> {
        let Some(theirs) = other.0 else { return Ok(()) };
        let ours = self.0.get_or_insert_with(|| theirs.clone());
        match ours.iter().zip(&theirs).find(|(ours, theirs)| ours != theirs) {
            Some(((key, one), (_, other))) => refuse_change(key, one, other),
            None => Ok(()),
        }
    }

    pub fn get(&self, doc: &'static FunctionDoc) -> Result<Options> {
        Options::new(doc, self.0.clone().unwrap_or_default())
    }
}
