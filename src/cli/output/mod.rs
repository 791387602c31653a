//! Prints results, batch by batch, in the chosen format.

pub mod cells;
pub mod charts;
mod delimited;
mod drawing;
mod far_times;
mod format;
mod json;
mod markdown;
mod table;
mod writer;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::Schema;
use datafusion::common::{Result, exec_datafusion_err};
use datafusion::execution::SendableRecordBatchStream;
use futures::TryStreamExt;

use super::console::Console;
pub use format::Format;
use writer::Writer;

const DEFAULT_MAX_ROWS: usize = 100;

#[derive(Clone)]
pub struct Printer {
    pub format: Format,
    /// Of a table on a terminal.
    pub max_rows: usize,
    console: Arc<Console>,
    has_printed: Arc<AtomicBool>,
}

impl Printer {
    pub fn new(console: &Arc<Console>, format: Format) -> Self {
        Self { format, max_rows: DEFAULT_MAX_ROWS, console: Arc::clone(console), has_printed: Arc::default() }
    }

    pub async fn print(&self, rows: &mut SendableRecordBatchStream) -> Result<()> {
        // The heading waits in `text`, so that a query that fails before its first row prints nothing.
        let mut text = String::new();
        let writer = self.writer(&rows.schema(), &mut text);
        self.write(rows, writer, text).await
    }

    /// A plan is many long lines in one cell, which a table would cut short.
    pub async fn print_plan(&self, rows: &mut SendableRecordBatchStream) -> Result<()> {
        match self.format {
            Format::Table => self.write(rows, Box::new(PlainCells), String::new()).await,
            _ => self.print(rows).await,
        }
    }

    fn writer(&self, schema: &Schema, text: &mut String) -> Box<dyn Writer> {
        let screen = self.console.output_width().map(|width| (width, self.max_rows));
        let follows_another = self.has_printed.swap(true, Ordering::Relaxed);
        match self.format {
            Format::Excel if !follows_another => text.push('\u{feff}'),
            Format::Excel => text.push_str("\r\n"),
            Format::Csv | Format::Tsv | Format::Markdown if follows_another => text.push('\n'),
            _ => {}
        }
        match self.format {
            Format::Table if charts::has_charts(schema) => {
                Box::new(charts::Charts::plain(screen, self.console.output_has_colour()))
            }
            Format::Markdown if charts::has_charts(schema) => Box::new(charts::Charts::as_code_block()),
            Format::Table => Box::new(table::Table::new(schema, screen)),
            Format::Csv | Format::Tsv | Format::Excel => {
                Box::new(delimited::Delimited::new(self.format, schema, text))
            }
            Format::Json | Format::Ndjson => Box::new(json::Json::new(self.format == Format::Json, schema)),
            Format::Markdown => Box::new(markdown::Markdown::new(schema, text)),
        }
    }

    async fn write(
        &self,
        rows: &mut SendableRecordBatchStream,
        mut writer: Box<dyn Writer>,
        mut text: String,
    ) -> Result<()> {
        let print = if writer.is_styled() { Console::print_styled } else { Console::print };
        let flush = |text: &mut String| {
            let printed = if text.is_empty() { Ok(()) } else { print(&self.console, text) };
            text.clear();
            printed.map_err(|error| exec_datafusion_err!("cannot print the result: {error}"))
        };
        while !self.console.is_output_closed() {
            let Some(batch) = rows.try_next().await? else {
                writer.finish(&mut text);
                return flush(&mut text);
            };
            writer.batch(&batch, &mut text)?;
            flush(&mut text)?;
            // Printing is slow enough that Ctrl-C should not wait for Tokio's own turn to yield.
            tokio::task::yield_now().await;
        }
        Ok(())
    }
}

/// `rows` as a terminal of `width` columns shows them.
pub fn as_text(rows: &RecordBatch, is_plan: bool, width: usize) -> Result<String> {
    let (screen, mut text) = (Some((width, usize::MAX)), String::new());
    let mut writer: Box<dyn Writer> = match charts::has_charts(rows.schema_ref()) {
        _ if is_plan => Box::new(PlainCells),
        true => Box::new(charts::Charts::plain(screen, false)),
        false => Box::new(table::Table::new(rows.schema_ref(), screen)),
    };
    writer.batch(rows, &mut text)?;
    writer.finish(&mut text);
    Ok(text)
}

struct PlainCells;

impl Writer for PlainCells {
    fn batch(&mut self, batch: &RecordBatch, text: &mut String) -> Result<()> {
        cells::each_row(batch, usize::MAX, |row| {
            row.iter().flatten().for_each(|cell| text.extend([cell.trim_end(), "\n"]));
        })
    }
}
