//! What each output format implements.

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;

/// Turns one result into text, adding whole lines to `text`.
pub trait Writer: Send {
    fn batch(&mut self, batch: &RecordBatch, text: &mut String) -> Result<()>;

    fn finish(&mut self, _text: &mut String) {}

    /// Whether the text has colours of its own, and so has spelled out the data's control characters itself.
    fn is_styled(&self) -> bool {
        false
    }
}
