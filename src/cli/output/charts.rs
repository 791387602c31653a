//! A result that holds charts, shown as the charts themselves. A row's other columns become its caption.

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::Schema;
use datafusion::common::Result;

use super::cells::each_row;
use super::drawing::{Canvas, DEFAULT_WIDTH, draw};
use super::writer::Writer;
use crate::charts::text::label;
use crate::charts::{Chart, is_chart};
use crate::cli::progress::counted;

/// In place of a NULL chart, or of none.
pub const NO_CHART: &str = "No chart: there were no rows to plot.";
const VECTOR_ENTRIES: usize = 4;

pub fn has_charts(schema: &Schema) -> bool {
    schema.fields().iter().any(|field| is_chart(field.data_type()))
}

/// The charts in one row, each with a caption such as `day = 21`, which may be empty.
pub fn captioned(batch: &RecordBatch, row: usize) -> Result<Vec<(String, Option<Chart>)>> {
    let fields = batch.schema_ref().fields();
    let (charts, others): (Vec<_>, Vec<_>) =
        (0..fields.len()).partition(|&column| is_chart(fields[column].data_type()));
    let mut facts = Vec::new();
    each_row(&batch.slice(row, 1).project(&others)?, VECTOR_ENTRIES, |cells| {
        for (&column, cell) in others.iter().zip(cells) {
            facts.push(format!(
                "{} = {}",
                label(fields[column].name()),
                label(cell.as_deref().unwrap_or("NULL"))
            ));
        }
    })?;
    let caption = |column: usize| {
        let name = (charts.len() > 1).then(|| label(fields[column].name()));
        facts.iter().cloned().chain(name).collect::<Vec<_>>().join(", ")
    };
    charts
        .iter()
        .map(|&column| Ok((caption(column), Chart::from_array(batch.column(column), row)?)))
        .collect()
}

pub struct Charts {
    width: usize,
    max_rows: usize,
    has_colour: bool,
    indent: &'static str,
    rows: usize,
}

impl Charts {
    /// `screen` is the terminal's width and the most rows to show.
    pub fn plain(screen: Option<(usize, usize)>, has_colour: bool) -> Self {
        let (width, max_rows) = screen.unwrap_or((DEFAULT_WIDTH, usize::MAX));
        Self { width, max_rows, has_colour, indent: "", rows: 0 }
    }

    /// For Markdown. No text can end an indented block, as it could a fenced one.
    pub fn as_code_block() -> Self {
        Self { indent: "    ", ..Self::plain(None, false) }
    }
}

impl Writer for Charts {
    fn batch(&mut self, batch: &RecordBatch, text: &mut String) -> Result<()> {
        for row in 0..batch.num_rows().min(self.max_rows.saturating_sub(self.rows)) {
            for (caption, chart) in captioned(batch, row)? {
                let mut canvas = Canvas::new(self.width, self.has_colour);
                canvas.paragraph(&caption, "");
                match chart {
                    Some(chart) => draw(&chart, &mut canvas),
                    None => canvas.paragraph(NO_CHART, ""),
                }
                canvas.lines().for_each(|line| text.extend([self.indent, line, "\n"]));
                text.push('\n');
            }
        }
        self.rows += batch.num_rows();
        Ok(())
    }

    fn finish(&mut self, text: &mut String) {
        if self.rows == 0 {
            text.extend([NO_CHART, "\n"]);
        } else if self.rows > self.max_rows {
            let left_out = counted((self.rows - self.max_rows) as u64, "row");
            text.push_str(&format!("{left_out} of charts not shown (.maxrows N shows more)\n"));
        }
    }

    fn is_styled(&self) -> bool {
        true
    }
}
