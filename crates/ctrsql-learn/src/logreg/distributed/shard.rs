//! One shard's rows, and the sums over them that the driver asks for.

use super::local_newton::{self, newton_step};
use super::protocol::{BroadcastId, Reduction, ReductionRequest};
use crate::dataset::{Dataset, PerRow, count_features};
use crate::logreg::passes::{LocalPasses, Passes};
use crate::rows::{RowStore, Totals};
use crate::{Lease, Result};

pub struct Shard {
    size: u32,
    /// The rows as they came, until the slots are known.
    unnumbered: RowStore,
    numbered: Option<Numbered>,
}

struct Numbered {
    data: Dataset,
    is_shifted: bool,
    curvatures: PerRow,
    /// The weights that `curvatures` belongs to.
    at: Option<BroadcastId>,
    _working_memory: Lease,
}

impl Shard {
    pub fn new(mut rows: RowStore, size: u32) -> Self {
        rows.seal();
        Self { size, unnumbered: rows, numbered: None }
    }

    /// After an error, the shard must be made anew.
    pub fn answer(
        &mut self,
        request: &ReductionRequest,
        fetch: &dyn Fn(BroadcastId) -> Result<Vec<f64>>,
    ) -> Result<Vec<f64>> {
        let Some(numbering) = request.numbering else { return self.counts() };
        let numbered = match &mut self.numbered {
            Some(numbered) => numbered,
            none => {
                let empty = self.unnumbered.sibling();
                none.insert(Numbered::new(
                    std::mem::replace(&mut self.unnumbered, empty),
                    self.size,
                    &fetch(numbering)?,
                )?)
            }
        };
        if let Some(shifts) = request.shifts.filter(|_| !numbered.is_shifted) {
            numbered.data.shift(&fetch(shifts)?, -1.0)?;
            numbered.is_shifted = true;
        }
        numbered.answer(request.reduction, fetch)
    }

    fn counts(&mut self) -> Result<Vec<f64>> {
        let Totals { rows, entries, weight, clicks } = self.unnumbered.totals();
        let found = count_features(&mut self.unnumbered, self.size)?;
        let pairs = found.into_iter().flat_map(|(index, count)| [index.into(), count as f64]);
        Ok([rows as f64, entries as f64, weight, clicks].into_iter().chain(pairs).collect())
    }
}

impl Numbered {
    fn new(mut rows: RowStore, size: u32, indices: &[f64]) -> Result<Self> {
        let found = count_features(&mut rows, size)?;
        let count = |index| {
            found.binary_search_by_key(&index, |found| found.0).map_or(0, |position| found[position].1)
        };
        let ranked = indices.iter().map(|&index| (index as u32, count(index as u32))).collect();
        let mut data = Dataset::of_ranked(rows, size, ranked)?;
        let working_memory =
            data.reserve(size_of::<f64>() + local_newton::BYTES_PER_ROW, 6 * size_of::<f64>())?;
        let curvatures = PerRow::zeros(data.rows.totals().rows);
        Ok(Self { data, is_shifted: false, curvatures, at: None, _working_memory: working_memory })
    }

    fn answer(
        &mut self,
        reduction: Reduction,
        fetch: &dyn Fn(BroadcastId) -> Result<Vec<f64>>,
    ) -> Result<Vec<f64>> {
        let (data, passes) = (&self.data, LocalPasses { data: &self.data, curvatures: &self.curvatures });
        if let Reduction::HessianBlock { at, .. }
        | Reduction::HessianTimes { at, .. }
        | Reduction::NewtonStep { at, .. } = reduction
            && self.at.replace(at) != Some(at)
        {
            passes.gradient(&fetch(at)?)?;
        }
        match reduction {
            Reduction::Counts => unreachable!("it is asked before there is a numbering"),
            Reduction::Moments => {
                Ok(data.moments()?.iter().flat_map(|moments| moments.to_numbers()).collect())
            }
            Reduction::SquaresAbout { means } => data.squares_about(&fetch(means)?),
            Reduction::LeastValues { slots } => data.least_values(slots),
            Reduction::Gradient { at } => {
                let (loss, mut gradient) = passes.gradient(&fetch(at)?)?;
                self.at = Some(at);
                gradient.push(loss);
                Ok(gradient)
            }
            Reduction::HessianBlock { block, .. } => {
                passes.hessian_block(block).map(|(diagonal, block)| [diagonal, block].concat())
            }
            Reduction::HessianTimes { vector, .. } => passes.hessian_times(&fetch(vector)?),
            Reduction::NewtonStep { residual, steps, total_weight, passes, .. } => {
                let scale = total_weight / data.rows.totals().weight;
                let mut step =
                    newton_step(data, &self.curvatures, scale, &fetch(steps)?, &fetch(residual)?, passes)?;
                step.iter_mut().for_each(|part| *part /= scale);
                Ok(step)
            }
            Reduction::LargestMargin { weights } => Ok(vec![passes.largest_margin(&fetch(weights)?)?]),
        }
    }
}
