//! The colours of a heatmap's values.

use super::axis_scale::share;
use super::content::Chart;
use super::numbers::extent;

pub type Colour = [u8; 3];

const SEQUENTIAL: &[Colour] =
    &[[240, 246, 252], [174, 207, 234], [92, 160, 210], [33, 106, 176], [8, 48, 107]];
const DIVERGING: &[Colour] =
    &[[33, 92, 162], [134, 186, 219], [247, 247, 247], [240, 156, 124], [170, 24, 43]];

/// From pale to dark; where the values span zero, from blue through white at zero to red.
pub struct ColourScale {
    pub low: f64,
    pub high: f64,
    stops: &'static [Colour],
}

impl ColourScale {
    pub fn new(heatmap: &Chart) -> Self {
        let (low, high) = extent(heatmap.values(2));
        if low < 0.0 && high > 0.0 {
            let reach = high.max(-low);
            return Self { low: -reach, high: reach, stops: DIVERGING };
        }
        Self { low, high, stops: SEQUENTIAL }
    }

    pub fn of(&self, value: f64) -> Colour {
        self.at(share(value, self.low, self.high))
    }

    /// `fraction` runs from 0 to 1.
    pub fn at(&self, fraction: f64) -> Colour {
        let fraction = if self.low < self.high { fraction } else { 0.5 } * (self.stops.len() - 1) as f64;
        let stop = (fraction as usize).min(self.stops.len() - 2);
        let (from, to, blend) = (self.stops[stop], self.stops[stop + 1], fraction - stop as f64);
        [0, 1, 2]
            .map(|part| (f64::from(from[part]) * (1.0 - blend) + f64::from(to[part]) * blend).round() as u8)
    }
}

/// Whether white text reads better on it than black, by its luma (ITU-R BT.601).
pub fn is_dark([red, green, blue]: Colour) -> bool {
    0.299 * f64::from(red) + 0.587 * f64::from(green) + 0.114 * f64::from(blue) < 128.0
}
