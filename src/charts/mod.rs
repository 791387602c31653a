//! Charts: what one holds, its Arrow value, and its picture. Only `value` knows Arrow.

pub mod axis_scale;
pub mod colour;
mod content;
pub mod labels;
pub mod numbers;
pub mod svg;
pub mod text;
mod value;

pub use content::{Axis, Chart, Kind, LeftOut, MAX_LEVELS, MAX_SERIES, Point, Scale};
pub use numbers::extent;
pub use value::{chart_type, is_chart};
