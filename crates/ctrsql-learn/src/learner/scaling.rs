//! Centres and scales features without making sparse rows dense.

use crate::Result;
use crate::dataset::Dataset;
use crate::rows::Row;

/// The transform `(value - center) * scale` of each input. An input's position is its slot less 1.
#[derive(Clone, Debug, Default)]
pub struct Scaling {
    /// The means of the first inputs, which most rows have. Centring the others would fill rows in.
    pub centers: Vec<f64>,
    pub scales: Vec<f64>,
}

impl Scaling {
    /// Of the `inputs` commonest features. An indicator keeps its size; a number that most rows have
    /// gets unit deviation, and a sparse one a root mean square of 1.
    pub fn new(data: &Dataset, inputs: usize) -> Result<Self> {
        let totals = data.rows.totals();
        let moments = data.moments()?;
        let deviations = data.deviations(&moments)?;
        let centred = data.features_in(totals.rows as u64 / 2 + 1).min(inputs);
        let scale = |slot: usize| match &moments[slot] {
            ones if ones.sum == ones.weight && ones.squares == ones.weight => 1.0,
            sparse if slot > centred => sparse.scale_squared().sqrt().recip(),
            _ if deviations[slot] > 0.0 => deviations[slot].recip(),
            _ => 0.0,
        };
        Ok(Self {
            centers: moments[1..=centred].iter().map(|moments| moments.sum / totals.weight).collect(),
            scales: (1..=inputs).map(scale).collect(),
        })
    }

    /// Fills `inputs` with a row's scaled entries. A feature that is no input has a position past the last.
    #[inline(always)]
    pub fn apply(&self, row: &Row, position_of: impl Fn(usize) -> usize, inputs: &mut Vec<(usize, f64)>) {
        let (centers, scales) = (&self.centers[..], &self.scales[..]);
        inputs.clear();
        inputs.extend((0..centers.len()).map(|position| (position, -centers[position] * scales[position])));
        row.for_each(|feature, value| match position_of(feature) {
            position if position < centers.len() => {
                inputs[position].1 = (value - centers[position]) * scales[position]
            }
            position if position < scales.len() => inputs.push((position, value * scales[position])),
            _ => {}
        });
    }

    pub fn is_sound(&self, inputs: usize) -> bool {
        self.scales.len() == inputs
            && self.centers.len() <= inputs
            && self.centers.iter().chain(&self.scales).all(|number| number.is_finite())
    }
}
