//! Shards in one process, against the solver of one machine.

use std::cell::{Cell, RefCell};

use super::{BroadcastId, ReductionRequest, Shard, Shards, fit};
use crate::learner::Trainer;
use crate::logreg::{Logreg, Settings};
use crate::random::{Random, mix, unit};
use crate::rows::{Row, RowStore};
use crate::testing::{assert_near, click};
use crate::{Result, UnlimitedHost};

const FIELDS: u32 = 6;
const LEVELS: u32 = 200;
const ROWS: usize = 16_000;
const SETTINGS: Settings = Settings { l2: Some(5.0 / ROWS as f64), tol: Some(1e-7), ..Settings::DEFAULT };

struct InProcess {
    shards: RefCell<Vec<Shard>>,
    sent: RefCell<Vec<Vec<f64>>>,
    rounds: Cell<usize>,
}

impl Shards for InProcess {
    fn broadcast(&self, numbers: &[f64]) -> Result<BroadcastId> {
        self.sent.borrow_mut().push(numbers.to_vec());
        Ok(self.sent.borrow().len() as BroadcastId - 1)
    }

    fn release(&self, id: BroadcastId) {
        self.sent.borrow_mut()[id as usize].clear();
    }

    fn count(&self) -> usize {
        self.shards.borrow().len()
    }

    fn reduce(&self, request: ReductionRequest) -> Result<Vec<f64>> {
        self.rounds.set(self.rounds.get() + 1);
        let (mut shards, fetch) =
            (self.shards.borrow_mut(), |id| Ok(self.sent.borrow()[id as usize].clone()));
        let mut total = shards[0].answer(&request, &fetch)?;
        for shard in &mut shards[1..] {
            request.reduction.combine(&mut total, shard.answer(&request, &fetch)?);
        }
        Ok(total)
    }
}

/// Rows with one level of each field, of which the first levels are the most frequent.
fn for_each_row(mut visit: impl FnMut(usize, Row)) {
    let mut random = Random::new(1);
    for number in 0..ROWS {
        let level = |field| field * LEVELS + (random.unit().powi(3) * f64::from(LEVELS)) as u32;
        let indices: Vec<u32> = (0..FIELDS).map(level).collect();
        let margin: f64 = indices.iter().map(|&index| unit(mix(index.into())) - 0.7).sum();
        visit(number, Row { indices: &indices, values: &[], label: click(margin, &mut random), weight: 1.0 });
    }
}

/// Checks the objective against one machine's, and gives the rounds.
fn rounds(shards: usize, shard_of: impl Fn(usize, &Row) -> usize) -> usize {
    let host = UnlimitedHost::shared();
    let exact = Logreg::new(Settings { tol: None, ..SETTINGS });
    let mut alone = Trainer::new(Box::new(exact), FIELDS * LEVELS, UnlimitedHost::shared());
    let mut stores: Vec<_> = (0..shards).map(|_| RowStore::new(UnlimitedHost::shared())).collect();
    for_each_row(|number, row| {
        alone.push(row).unwrap();
        stores[shard_of(number, &row) % shards].push(row).unwrap();
    });
    let shards = RefCell::new(stores.into_iter().map(|rows| Shard::new(rows, FIELDS * LEVELS)).collect());
    let shards = InProcess { shards, sent: RefCell::default(), rounds: Cell::new(0) };
    let shared = fit(&Logreg::new(SETTINGS), &shards, None, &host).unwrap();
    assert_eq!(shared.converged, Some(true));
    assert_near(shared.history.loss().unwrap(), alone.fit().unwrap().history.loss().unwrap(), 1e-7);
    shards.rounds.get()
}

#[test]
fn random_shards_reach_the_optimum_in_few_rounds() {
    assert!(rounds(2, |number, _| number) < 15);
    assert!(rounds(16, |number, _| number) < 30);
}

#[test]
fn shards_that_differ_reach_it_too() {
    rounds(2, |_, row| row.label as usize);
    rounds(8, |_, row| row.indices[0] as usize);
}
