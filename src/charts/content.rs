//! What a chart holds. Its field names are part of the stored format.

use serde::{Deserialize, Serialize};

use super::numbers::readable;
use super::text::{Font, printable};

/// As many as colours and markers can tell apart.
pub const MAX_SERIES: usize = 40;
/// On one axis.
pub const MAX_LEVELS: usize = 1000;

/// x, y, and the number of the series or a heatmap's value. On an axis of levels, a level's number.
pub type Point = [f64; 3];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    Line,
    Scatter,
    Bar,
    Heatmap,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Line => "line",
            Self::Scatter => "scatter",
            Self::Bar => "bar",
            Self::Heatmap => "heatmap",
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Scale {
    Linear,
    Log,
    /// In seconds since 1970, as is a timestamp.
    Date,
    Timestamp,
    /// Levels of text.
    Names(Vec<String>),
    /// Levels that are numbers or times in order, so a reader can do without some of their labels.
    Steps(Vec<String>),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Axis {
    pub label: String,
    pub scale: Scale,
}

impl Axis {
    /// Empty on a continuous scale.
    pub fn levels(&self) -> &[String] {
        match &self.scale {
            Scale::Names(levels) | Scale::Steps(levels) => levels,
            _ => &[],
        }
    }

    pub fn caption(&self) -> String {
        match self.scale {
            Scale::Log => format!("{} (log scale)", self.label).trim_start().to_owned(),
            _ => self.label.clone(),
        }
    }

    fn has_levels(&self) -> bool {
        matches!(self.scale, Scale::Names(_) | Scale::Steps(_))
    }

    fn contains(&self, value: f64) -> bool {
        match self.scale {
            Scale::Names(_) | Scale::Steps(_) => value >= 0.0 && value < self.levels().len() as f64,
            Scale::Log => value.is_finite() && value > 0.0,
            _ => value.is_finite(),
        }
    }
}

/// The rows that cannot be drawn, by reason.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct LeftOut {
    pub null: u64,
    pub not_finite: u64,
    pub not_positive: u64,
}

impl LeftOut {
    pub fn total(self) -> u64 {
        self.null.saturating_add(self.not_finite).saturating_add(self.not_positive)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Chart {
    pub kind: Kind,
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    /// The series as levels, or a heatmap's values. `None` for a chart of one series.
    pub z: Option<Axis>,
    /// How many rows the points stand for.
    pub rows: u64,
    pub left_out: LeftOut,
    /// Lines and scatters go by series and then along the line; bars and cells by x.
    #[serde(skip)]
    pub points: Vec<Point>,
}

impl Chart {
    pub fn series(&self) -> &[String] {
        self.z.as_ref().map_or(&[], Axis::levels)
    }

    pub fn z_label(&self) -> &str {
        self.z.as_ref().map_or("", |z| &z.label)
    }

    pub fn legend_heading(&self, font: Font, room: f64) -> String {
        match self.z_label() {
            "" => String::new(),
            label => font.shortened(&printable(label, &[]), room - font.width(":")) + ":",
        }
    }

    pub fn values(&self, coordinate: usize) -> impl Iterator<Item = f64> + Clone {
        self.points.iter().map(move |point| point[coordinate])
    }

    /// What a reader must be told about the rows that are not drawn.
    pub fn notes(&self) -> Vec<String> {
        let count = |count: u64| readable(count as f64);
        let mut notes = Vec::new();
        if self.points.is_empty() {
            notes.push("No points to draw.".to_owned());
        } else if self.rows > self.points.len() as u64 {
            let kept = match self.kind {
                Kind::Line => "the shape and the extremes",
                _ => "a sample and the outliers",
            };
            let (from, to) = (count(self.rows), count(self.points.len() as u64));
            notes.push(format!("Thinned from {from} points to {to}, keeping {kept}."));
        }
        let reasons = [
            (self.left_out.null, "with a NULL"),
            (self.left_out.not_finite, "with NaN or infinity"),
            (self.left_out.not_positive, "at or below zero on a log scale"),
        ];
        let reasons = reasons.iter().filter(|(rows, _)| *rows > 0);
        let reasons: Vec<_> = reasons.map(|(rows, reason)| format!("{} {reason}", count(*rows))).collect();
        if !reasons.is_empty() {
            notes.push(format!("Rows left out: {}.", reasons.join(", ")));
        }
        notes
    }

    /// Such as `line chart of tpr by fpr`.
    pub fn description(&self) -> String {
        let (x, y) = (&self.x.label, &self.y.label);
        match self.kind {
            Kind::Heatmap => format!("heatmap of {} by {x} and {y}", self.z_label()),
            kind => format!("{} chart of {y} by {x}", kind.name()),
        }
    }

    /// Whether everything that drawing relies on holds.
    pub fn is_valid(&self) -> bool {
        let has_its_axes = match self.kind {
            Kind::Heatmap => self.x.has_levels() && self.y.has_levels() && self.z.is_some(),
            kind => {
                (kind != Kind::Bar || self.x.has_levels()) && self.z.as_ref().is_none_or(Axis::has_levels)
            }
        };
        let contains = |&[x, y, z]: &Point| {
            self.x.contains(x)
                && self.y.contains(y)
                && self.z.as_ref().map_or(z == 0.0, |axis| axis.contains(z))
        };
        has_its_axes
            && self.series().len() <= MAX_SERIES
            && self.x.levels().len().max(self.y.levels().len()) <= MAX_LEVELS
            && self.points.iter().all(contains)
    }
}
