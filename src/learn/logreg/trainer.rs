//! Gathers one group's rows, from any number of streams, and fits its model.

use std::sync::Arc;

use rayon::prelude::*;

use super::batch::{self, Prepared};
use super::online::Online;
use super::trace::{Ending, Trace};
use super::{Fit, Settings, Solver, Weights, auto, descent};
use crate::learn::dataset::{Dataset, INTERCEPT};
use crate::learn::random::Random;
use crate::learn::rows::{Row, RowStore, rows_in};
use crate::learn::{Error, Host, Lease, Result};

pub struct Trainer {
    settings: Settings,
    size: u32,
    start: Option<Arc<Weights>>,
    /// The online solver too keeps rows, until they outgrow its model. So small groups stay small.
    rows: RowStore,
    streaming: Option<(Online, Lease)>,
}

impl Trainer {
    pub fn new(settings: Settings, size: u32, start: Option<Arc<Weights>>, host: Arc<dyn Host>) -> Self {
        Self { settings, size, start, rows: RowStore::new(host), streaming: None }
    }

    /// Gets ready for a row that is about to be pushed.
    #[inline]
    pub fn prefetch(&self, indices: &[u32]) {
        if let Some((online, _)) = &self.streaming {
            online.prefetch(indices);
        }
    }

    /// Adds a row of positive weight, with indices below the size.
    #[inline]
    pub fn push(&mut self, row: Row) -> Result<()> {
        if let Some((online, _)) = &mut self.streaming {
            online.learn(&row);
            return Ok(());
        }
        self.rows.push(row)?;
        self.stream_if_outgrown()
    }

    #[inline]
    fn stream_if_outgrown(&mut self) -> Result<()> {
        let is_online = self.settings.solver == Solver::Online;
        let has_outgrown = || self.rows.totals().entries > (2 * u64::from(self.size)).max(1 << 20);
        if is_online && (self.streaming.is_some() || has_outgrown()) { self.stream() } else { Ok(()) }
    }

    /// Moves the stored rows into the online model, which is made first if need be.
    fn stream(&mut self) -> Result<()> {
        let host = Arc::clone(self.rows.host());
        let (mut online, lease) = match self.streaming.take() {
            Some(streaming) => streaming,
            None => self.new_online()?,
        };
        let mut rows = std::mem::replace(&mut self.rows, RowStore::new(host));
        rows.seal();
        rows.try_for_each(|_, row| {
            online.learn(&row);
            Ok(())
        })?;
        self.streaming = Some((online, lease));
        Ok(())
    }

    fn new_online(&self) -> Result<(Online, Lease)> {
        let size = self.size as usize;
        let lease = Lease::essential(self.rows.host(), "the online model", Online::BYTES_PER_FEATURE * size)?;
        let start = self.start.iter().flat_map(|start| start.beliefs(|index| index as usize, size));
        Ok((Online::new(size, &self.settings, start), lease))
    }

    pub fn merge(&mut self, other: Self) -> Result<()> {
        self.rows.absorb(other.rows)?;
        match (self.streaming.take(), other.streaming) {
            (Some(mut ours), Some(theirs)) => {
                ours.0.merge(&theirs.0, &self.new_online()?.0);
                self.streaming = Some(ours);
            }
            (ours, theirs) => self.streaming = ours.or(theirs),
        }
        self.stream_if_outgrown()
    }

    pub fn unreserved_bytes(&self) -> usize {
        self.rows.unreserved_bytes()
    }

    /// Whether [`Self::save`] would give only a few kilobytes.
    pub fn is_small(&self) -> bool {
        let totals = self.rows.totals();
        self.streaming.is_none() && self.start.is_none() && totals.entries + (totals.rows as u64) < 4096
    }

    /// The stored rows and the online state, for [`Self::load`] in another process.
    pub fn save(&self) -> Result<(Vec<u32>, Vec<f64>)> {
        Ok((self.rows.to_words()?, self.streaming.as_ref().map_or(Vec::new(), |(online, _)| online.save())))
    }

    pub fn load(&mut self, words: &[u32], online_state: &[f64]) -> Result<()> {
        if !online_state.is_empty() {
            let (mut online, lease) = self.new_online()?;
            online.load(online_state);
            self.streaming = Some((online, lease));
        }
        rows_in(words).try_for_each(|row| self.push(row))
    }

    /// Fits the model. The rows must hold both classes.
    pub fn fit(self) -> Result<Fit> {
        let Self { settings, size, start, rows, streaming } = self;
        let fit = if let Some((online, _)) = streaming {
            online_fit(&online, settings, |feature| feature as u32)
        } else {
            let data = Dataset::new(rows, size, start.as_ref().map_or(&[], |start| &start.indices))?;
            let giveaway = data.giveaway()?;
            let fit = match settings.solver {
                Solver::Online => fit_stored_online(data, settings, start.as_deref())?,
                Solver::Batch | Solver::Descent => fit_in_passes(data, settings, start.as_deref())?,
            };
            Fit { giveaway, ..fit }
        };
        let numbers = fit.weights.values.iter().chain([&fit.weights.intercept]).chain(fit.losses.last());
        if numbers.into_iter().all(|number| number.is_finite()) {
            return Ok(fit);
        }
        Err(Error::Refused("the fit overflowed; scale the features or the row weights down".to_owned()))
    }
}

fn online_fit(online: &Online, settings: Settings, index_of: impl Fn(usize) -> u32) -> Fit {
    let weights = online.finish(index_of);
    let l2 = settings.l2.unwrap_or(0.0);
    let penalty: f64 =
        weights.values.iter().map(|weight| settings.l1 * weight.abs() + l2 / 2.0 * weight * weight).sum();
    Fit {
        weights,
        l2,
        tol: None,
        iterations: 1,
        losses: vec![online.loss.value() / online.weight + penalty],
        ending: Ending::OnePass,
        giveaway: None,
    }
}

fn fit_stored_online(mut data: Dataset, settings: Settings, start: Option<&Weights>) -> Result<Fit> {
    let _lease = data.reserve(0, Online::BYTES_PER_FEATURE)?;
    let slot_of: foldhash::HashMap<u32, usize> =
        start.iter().flat_map(|_| data.indices.iter().copied().zip(0..)).collect();
    let start = start.into_iter().flat_map(|start| start.beliefs(|index| slot_of[&index], data.slots()));
    let mut online = Online::new(data.slots(), &settings, start);
    // These rows are few enough to shuffle, which undoes a log sorted by label or time.
    let words = data.rows.to_words()?;
    let mut rows: Vec<Row> = rows_in(&words).collect();
    Random::new(0).shuffle(&mut rows);
    rows.iter().for_each(|row| online.learn(row));
    Ok(online_fit(&online, settings, |slot| data.indices[slot]))
}

fn fit_in_passes(mut data: Dataset, settings: Settings, start: Option<&Weights>) -> Result<Fit> {
    let is_batch = settings.solver == Solver::Batch;
    let chooses_l2 = is_batch && settings.l2.is_none();
    if chooses_l2 {
        data.rows.make_room(auto::bytes_needed(&data))?;
    }
    let mut prepared = Prepared::new(data, settings.standardize)?;
    let shifts = if is_batch && settings.intercept {
        prepared.data.shift_to_zero(&prepared.moments)?
    } else {
        Vec::new()
    };
    if !shifts.is_empty() {
        prepared.moments = prepared.data.moments()?;
    }
    let l2 = if chooses_l2 { auto::choose_l2(&prepared, &settings)? } else { settings.l2.unwrap_or(0.0) };
    let objective = prepared.objective(settings.l1, l2, settings.intercept);
    let data = &prepared.data;
    let shifted = |weights: &[f64]| crate::learn::cholesky::dot(&shifts, weights);

    let mut weights = if is_batch { objective.baseline() } else { vec![0.0; data.slots()] };
    if let Some(start) = start {
        weights = data.indices.iter().map(|&index| start.get(index)).collect();
        weights[INTERCEPT] = start.intercept;
        objective.pin(&mut weights);
        weights[INTERCEPT] += shifted(&weights);
    }
    let tol = settings.tol(data.rows.totals().rows);
    let mut trace = Trace::new(&**data.rows.host(), settings.max_iter(), tol);
    let ending = match is_batch {
        true => batch::solve(&objective, &prepared.moments, &mut weights, &mut trace)?,
        false => descent::descend(&objective, &mut weights, settings.learning_rate(), &mut trace)?,
    };

    let intercept = weights[INTERCEPT] - shifted(&weights);
    let mut entries: Vec<(u32, f64)> =
        data.indices.iter().copied().zip(weights).skip(1).filter(|entry| entry.1 != 0.0).collect();
    entries.par_sort_unstable_by_key(|entry| entry.0);
    let (indices, values) = entries.into_iter().unzip();
    let weights = Weights { intercept, indices, values, precisions: Vec::new() };
    Ok(Fit {
        weights,
        l2,
        tol: Some(tol),
        iterations: trace.losses.len() - 1,
        losses: trace.losses,
        ending,
        giveaway: None,
    })
}
