//! The area that holds the data, and the axes around it.

use std::f64::consts::FRAC_1_SQRT_2;

use super::canvas::{AXIS, Canvas, END, FONT, GRID, MARGIN, MIDDLE, MUTED};
use crate::charts::axis_scale::AxisScale;
use crate::charts::content::{Axis, Scale};

/// Between a label and what it labels.
pub const GAP: f64 = 7.0;
/// Left of the labels, for the turned caption.
const CAPTION_ROOM: f64 = 22.0;
/// The least distance between the labels of levels.
const LINE: f64 = 13.0;

#[derive(Clone, Copy)]
pub struct Frame {
    pub left: f64,
    pub top: f64,
    pub width: f64,
    pub height: f64,
}

impl Frame {
    /// Below all else, with room at its left for labels of this width.
    pub fn new(canvas: &Canvas, label_width: f64, height: f64) -> Self {
        let left = (MARGIN + CAPTION_ROOM + label_width + GAP).round();
        Self { left, top: canvas.bottom.round() + 10.0, width: canvas.width - left - 2.0 * MARGIN, height }
    }

    /// Draws the vertical axis of numbers, and returns its scale too.
    pub fn upright(
        canvas: &mut Canvas,
        axis: &Axis,
        values: impl Iterator<Item = f64> + Clone,
    ) -> (Self, AxisScale) {
        let height = (canvas.width * 0.45).max(230.0).round();
        let scale = AxisScale::new(axis, values, (height / 42.0) as usize);
        let frame = Self::new(canvas, FONT.widest(scale.labels()), height);
        for (value, label) in &scale.ticks {
            let y = frame.y(scale.fraction(*value));
            canvas.rule((frame.left, y), (frame.x(1.0), y), GRID);
            canvas.text((frame.left - GAP, y), label, &format!("{END} {MUTED}"));
        }
        frame.left_caption(canvas, axis);
        (frame, scale)
    }

    pub fn x(self, fraction: f64) -> f64 {
        self.left + fraction * self.width
    }

    pub fn y(self, fraction: f64) -> f64 {
        self.top + (1.0 - fraction) * self.height
    }

    /// The most that the labels of levels may take at the left.
    pub fn level_room(canvas: &Canvas, axis: &Axis) -> f64 {
        FONT.widest(axis.levels()).min(canvas.width * 0.32)
    }

    /// Labels levels from the top down; `middles` gives each one's height.
    pub fn left_levels(self, canvas: &mut Canvas, axis: &Axis, middles: impl Iterator<Item = f64>) {
        let room = Self::level_room(canvas, axis);
        let mut last = f64::NEG_INFINITY;
        for (level, y) in axis.levels().iter().zip(middles) {
            if y - last >= LINE {
                canvas.text((self.left - GAP, y), &FONT.shortened(level, room), END);
                last = y;
            }
        }
        self.left_caption(canvas, axis);
    }

    fn left_caption(self, canvas: &mut Canvas, axis: &Axis) {
        let caption = FONT.shortened(&axis.caption(), self.height + 40.0);
        canvas.turned_text((MARGIN + 6.0, self.y(0.5)), 90, &caption, MIDDLE);
    }

    /// Draws the horizontal axis, and moves the canvas's bottom below it.
    pub fn bottom_axis(
        self,
        canvas: &mut Canvas,
        axis: &Axis,
        values: impl Iterator<Item = f64> + Clone,
    ) -> AxisScale {
        let (base, levels) = (self.y(0.0), axis.levels());
        let mut scale = AxisScale::across(axis, values.clone(), self.width, FONT);
        let is_crowded = scale.ticks.len() < levels.len() || FONT.widest(levels) > self.width;
        // Every name matters, and so does each of a few steps.
        let is_turned = is_crowded && (matches!(axis.scale, Scale::Names(_)) || levels.len() <= 8);
        if is_turned {
            scale = AxisScale::new(axis, values, (self.width / LINE / 1.2) as usize);
        }
        let mut depth: f64 = 24.0;
        for (value, label) in &scale.ticks {
            let x = self.x(scale.fraction(*value));
            if levels.is_empty() {
                canvas.rule((x, self.top), (x, base), GRID);
            }
            canvas.rule((x, base), (x, base + 4.0), AXIS);
            if is_turned {
                let label = FONT.shortened(label, ((x - 4.0) / FRAC_1_SQRT_2).min(150.0));
                canvas.turned_text((x, base + 10.0), 45, &label, END);
                depth = depth.max(18.0 + FONT.width(&label) * FRAC_1_SQRT_2);
            } else {
                let half = FONT.width(label) / 2.0;
                let attributes =
                    if levels.is_empty() { format!("{MIDDLE} {MUTED}") } else { MIDDLE.to_owned() };
                canvas.text(
                    (x.min(canvas.width - half - 2.0).max(half + 2.0), base + 14.0),
                    label,
                    &attributes,
                );
            }
        }
        canvas.rule((self.left, base), (self.x(1.0), base), AXIS);
        let room = 2.0 * self.x(0.5).min(canvas.width - self.x(0.5)) - MARGIN;
        canvas.text((self.x(0.5), base + depth + 10.0), &FONT.shortened(&axis.caption(), room), MIDDLE);
        canvas.bottom = base + depth + 24.0;
        scale
    }
}
