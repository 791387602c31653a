//! What the running statement has to show, gathered from whichever threads it runs on.

use std::sync::Arc;

use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::StreamExt;
use parking_lot::Mutex;

use super::excerpt::Excerpt;
use super::text::MAX_TEXT;
use crate::charts::text::{abridged, escaped};
use crate::cli::progress::counted;

const MAX_WARNINGS: usize = 20;

#[derive(Clone, Default)]
pub struct Transcript {
    warnings: Arc<Mutex<Warnings>>,
    excerpt: Arc<Mutex<Option<Excerpt>>>,
}

impl Transcript {
    pub fn warn(&self, message: &str) {
        let mut warnings = self.warnings.lock();
        warnings.count += 1;
        if warnings.first.len() < MAX_WARNINGS {
            warnings.first.push(abridged(message, MAX_TEXT).into_owned());
        }
    }

    /// The same rows, of which the first are kept as they go by. They may be asked for past their end.
    pub fn listen(&self, rows: SendableRecordBatchStream, is_plan: bool) -> SendableRecordBatchStream {
        let (schema, excerpt) = (rows.schema(), Arc::clone(&self.excerpt));
        *excerpt.lock() = Some(Excerpt::new(&schema, is_plan));
        let batches = rows.fuse().map(move |batch| {
            let batch = batch?;
            if let Some(excerpt) = &mut *excerpt.lock() {
                excerpt.add(&batch)?;
            }
            Ok(batch)
        });
        Box::pin(RecordBatchStreamAdapter::new(schema, batches))
    }

    pub(super) fn take(&self) -> (Warnings, Option<Excerpt>) {
        (std::mem::take(&mut *self.warnings.lock()), self.excerpt.lock().take())
    }
}

#[derive(Default)]
pub struct Warnings {
    pub count: u64,
    first: Vec<String>,
}

impl Warnings {
    pub fn html(&self) -> String {
        let unseen = self.count - self.first.len() as u64;
        let more = (unseen > 0).then(|| format!("{} not shown.", counted(unseen, "more warning")));
        let warning =
            |text: &String| format!("<p class=\"warning\"><strong>Warning</strong> {}</p>\n", escaped(text));
        self.first.iter().chain(&more).map(warning).collect()
    }
}
