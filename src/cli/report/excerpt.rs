//! The part of a result that the page keeps.

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::Schema;
use datafusion::common::Result;

use super::table::Table;
use super::text::{MAX_TEXT, note};
use crate::charts::text::{abridged, escaped};
use crate::charts::{Chart, svg};
use crate::cli::output::cells::each_row;
use crate::cli::output::charts::{NO_CHART, captioned, has_charts};
use crate::cli::progress::counted;

const MAX_ROWS: u64 = 200;
const MAX_CHART_ROWS: u64 = 40;
/// Past this, a result's further charts are left out.
const MAX_CHART_BYTES: usize = 8 << 20;
/// Fits a phone.
const NARROW_WIDTH: f64 = 350.0;

pub struct Excerpt {
    content: Content,
    rows: u64,
    shown_rows: u64,
}

enum Content {
    Table(Table),
    /// Each of these holds HTML.
    Charts(String),
    Plan(String),
}

impl Excerpt {
    pub fn new(schema: &Schema, is_plan: bool) -> Self {
        let content = match has_charts(schema) {
            _ if is_plan => Content::Plan(String::new()),
            true => Content::Charts(String::new()),
            false => Content::Table(Table::new(schema)),
        };
        Self { content, rows: 0, shown_rows: 0 }
    }

    pub fn add(&mut self, batch: &RecordBatch) -> Result<()> {
        self.rows += batch.num_rows() as u64;
        let most = if matches!(self.content, Content::Charts(_)) { MAX_CHART_ROWS } else { MAX_ROWS };
        let mut rows = batch.num_rows().min((most - self.shown_rows) as usize);
        match &mut self.content {
            _ if rows == 0 => {}
            Content::Table(table) => table.add(&batch.slice(0, rows))?,
            Content::Plan(html) => each_row(&batch.slice(0, rows), 0, |cells| {
                for cell in cells.iter().flatten() {
                    html.extend([&escaped(&abridged(cell.trim_end(), MAX_TEXT)), "\n"]);
                }
            })?,
            Content::Charts(html) => {
                let wanted = std::mem::take(&mut rows);
                while rows < wanted && html.len() < MAX_CHART_BYTES {
                    html.extend(
                        captioned(batch, rows)?
                            .iter()
                            .map(|(caption, chart)| figure(caption, chart.as_ref())),
                    );
                    rows += 1;
                }
            }
        }
        self.shown_rows += rows as u64;
        Ok(())
    }

    pub fn table_rows(&self) -> Option<u64> {
        matches!(self.content, Content::Table(_)).then_some(self.rows)
    }

    pub fn into_html(self) -> String {
        let html = match self.content {
            Content::Table(table) => table.html(),
            Content::Charts(_) if self.rows == 0 => note(NO_CHART),
            Content::Charts(html) => html,
            Content::Plan(html) => format!("<pre class=\"plan\">{html}</pre>\n"),
        };
        if self.rows == self.shown_rows {
            return html;
        }
        html + &note(&format!("The first {} of {} are shown.", self.shown_rows, counted(self.rows, "row")))
    }
}

/// Drawn twice, since a wide picture shrunk to a narrow screen could not be read.
fn figure(caption: &str, chart: Option<&Chart>) -> String {
    let pictures = chart.map_or(note(NO_CHART), |chart| {
        let [wide, narrow] = [svg::USUAL_WIDTH, NARROW_WIDTH].map(|width| svg::draw(chart, width));
        format!("<div class=\"wide\">{wide}</div><div class=\"narrow\">{narrow}</div>")
    });
    let caption = if caption.is_empty() {
        String::new()
    } else {
        format!("<figcaption>{}</figcaption>", escaped(caption))
    };
    format!("<figure>{caption}{pictures}</figure>\n")
}
