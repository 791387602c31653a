//! Computes the inputs of the training and held-out rows as bins, and the tables that the model keeps.

use rayon::prelude::*;

use super::levels::{Category, Levels};
use super::model::{Categories, Input, SET_LEVELS, Table, key, set_level};
use super::orders::Order;
use super::selection::select;
use crate::dataset::Dataset;
use crate::fields::FeatureKind;
use crate::learner::Task;
use crate::trees::bins::edges;
use crate::trees::options::TreeOptions;
use crate::{Lease, Result};

/// The most bins of an input.
pub const BINS: usize = SET_LEVELS;
/// The values that an input's edges are computed from.
const EDGE_SAMPLE: usize = 1 << 14;
/// An early row's mean is noisy, so the trees take turns among up to this many orders, as in CatBoost...
const MAX_ORDERS: usize = 4;
/// ...while the rows times the orders stay below this. With more rows the noise averages out anyway.
const ORDERED_ROWS: usize = 1 << 18;
/// Counts and combinations are added while all the inputs' bins take less than this many bytes.
const MAX_BIN_BYTES: usize = 600 << 20;
/// The tables that are computed at once take about this many bytes of working memory.
const WORKING_BYTES: usize = 256 << 20;
/// For each row, a key and a cell; for each cell, up to one a row, its sums.
const WORKING_BYTES_PER_ROW: usize = 48;

/// One input of every row.
pub struct InputColumn {
    /// The largest value of each bin but the highest, or `None` for a level, which is its own bin.
    pub edges: Option<Vec<f64>>,
    /// For each order, or one for all if the input does not depend on the order.
    bins: Vec<Vec<u8>>,
}

impl InputColumn {
    #[inline]
    pub fn bins(&self, order: usize) -> &[u8] {
        &self.bins[order % self.bins.len()]
    }
}

pub struct Encoded {
    pub categories: Categories,
    /// The index of each of the categories' levels.
    pub levels: Vec<u32>,
    /// For each of the categories' inputs.
    pub columns: Vec<InputColumn>,
    pub orders: usize,
    /// Whether each slot is replaced by the inputs, or is a bin of a number that the trees have anyway.
    pub is_replaced: Vec<bool>,
    _lease: Lease,
}

/// Encodes shuffled rows, of which the first `training_rows` are trained on. `None` if no field is a category.
pub fn encode(
    data: &mut Dataset,
    training_rows: usize,
    options: &TreeOptions,
    most_combinations: usize,
) -> Result<Option<Encoded>> {
    let Some(levels) = Levels::read(data, options.task)? else { return Ok(None) };
    let (rows, count) = (levels.targets.len(), levels.categories.len());
    let order_count = (ORDERED_ROWS / rows).clamp(1, MAX_ORDERS);
    let _orders_lease = data.reserve_for("the orders of the rows", 4 * rows * order_count)?;
    let orders = {
        let _lease = data.reserve_for("the orders of the rows", Order::SCRATCH_BYTES_PER_ROW * rows)?;
        Order::draw(data, options.task, training_rows, order_count, options.seed)?
    };
    let spare_columns = (MAX_BIN_BYTES / rows).saturating_sub(count * order_count);
    let most_combinations = most_combinations.min(spare_columns / 2 / order_count);
    let selection = select(data, &levels, &orders[0], options.task, most_combinations)?;

    let size = |category: u32| levels.categories[category as usize].slots.len();
    // Sets do for a category of few levels.
    let has_means = |&category: &u32| size(category) >= SET_LEVELS && selection.is_telling[category as usize];
    let mut tabled: Vec<Vec<u32>> =
        (0..count as u32).filter(has_means).map(|category| vec![category]).collect();
    tabled.extend(selection.combinations.iter().cloned());
    // Each category has one column. What memory is left goes to counts, and then to sets of frequent levels.
    let mut spare_columns = spare_columns.saturating_sub(selection.combinations.len() * order_count);
    let mut take_spare = |count: usize| {
        let taken = count.min(spare_columns);
        spare_columns -= taken;
        taken
    };
    let mut as_sets: Vec<u32> = (0..count as u32).filter(|category| !has_means(category)).collect();
    let counted = take_spare(tabled.len());
    let also_sets: Vec<u32> = (0..count as u32).filter(has_means).collect();
    as_sets.extend(&also_sets[..take_spare(also_sets.len())]);

    let bytes = rows * (as_sets.len() + counted + tabled.len() * order_count) + 5 * data.slots();
    let mut lease = data.reserve_for("the categories' bins", bytes)?;
    let (mut inputs, mut columns, mut tables) = (Vec::new(), Vec::new(), Vec::new());
    for category in as_sets {
        inputs.push(Input::Level(category));
        columns.push(set_column(&levels.categories[category as usize], rows)?);
    }
    let training = &levels.targets[..training_rows];
    let weight: f64 = training.iter().map(|[_, weight]| weight).sum();
    let prior = training.iter().map(|[label, own]| label * (own / weight)).sum();
    let builder = TableBuilder { levels: &levels, orders: &orders, training_rows, prior, options };
    let working_bytes = WORKING_BYTES_PER_ROW * rows;
    let at_once = (WORKING_BYTES / working_bytes).clamp(1, rayon::current_num_threads());
    for batch in tabled.chunks(at_once) {
        data.rows.check_cancelled()?;
        let working = data.reserve_for("the categories' statistics", working_bytes * batch.len())?;
        let build = |(number, categories): (usize, &Vec<u32>)| {
            builder.build(categories, tables.len() + number < counted)
        };
        let built: Vec<_> = batch.par_iter().enumerate().map(build).collect::<Result<_>>()?;
        drop(working);
        for (table, means, counts) in built {
            lease.absorb(data.reserve_for("the categories' statistics", 16 * table.keys.len())?);
            let number = tables.len() as u32;
            inputs.extend(
                [Input::Mean(number)].into_iter().chain(counts.is_some().then_some(Input::Count(number))),
            );
            columns.extend([means].into_iter().chain(counts));
            tables.push(table);
        }
    }
    let (ends, indices, is_replaced) = list_levels(data, &levels, usize::MAX);
    let categories = Categories { ends, prior, tables, inputs };
    Ok(Some(Encoded {
        categories,
        levels: indices,
        columns,
        orders: order_count,
        is_replaced,
        _lease: lease,
    }))
}

/// The same for a label that has no mean. Each category is split on sets of its most frequent levels, and
/// its other levels stay indicators.
pub fn encode_as_sets(data: &mut Dataset) -> Result<Option<Encoded>> {
    let Some(levels) = Levels::read(data, Task::Multiclass)? else { return Ok(None) };
    let (rows, count) = (levels.targets.len(), levels.categories.len());
    let lease = data.reserve_for("the categories' bins", rows * count + data.slots())?;
    let columns =
        levels.categories.iter().map(|category| set_column(category, rows)).collect::<Result<_>>()?;
    let (ends, indices, is_replaced) = list_levels(data, &levels, SET_LEVELS - 1);
    let categories =
        Categories { ends, inputs: (0..count as u32).map(Input::Level).collect(), ..Categories::default() };
    Ok(Some(Encoded { categories, levels: indices, columns, orders: 1, is_replaced, _lease: lease }))
}

fn set_column(category: &Category, rows: usize) -> Result<InputColumn> {
    let bins = category.load(rows)?.iter().map(|&level| set_level(level)).collect();
    Ok(InputColumn { edges: None, bins: vec![bins] })
}

/// [`Categories::ends`], [`Encoded::levels`] and [`Encoded::is_replaced`], with at most `most` levels of each category.
fn list_levels(data: &Dataset, levels: &Levels, most: usize) -> (Vec<u32>, Vec<u32>, Vec<bool>) {
    let (mut ends, mut indices) = (Vec::new(), Vec::new());
    let mut is_replaced = vec![false; data.slots()];
    for category in &levels.categories {
        for &slot in category.slots.iter().take(most) {
            indices.push(data.indices[slot as usize]);
            is_replaced[slot as usize] = true;
        }
        ends.push(indices.len() as u32);
    }
    mark_bins_of_numbers(data, &mut is_replaced);
    (ends, indices, is_replaced)
}

fn mark_bins_of_numbers(data: &Dataset, is_replaced: &mut [bool]) {
    let Some(fields) = &data.fields else { return };
    let mut has_number = vec![false; fields.count + 1];
    for member in fields.of_slot.iter().filter(|member| member.kind == FeatureKind::Number) {
        has_number[member.field as usize] = true;
    }
    for (member, is_replaced) in fields.of_slot.iter().zip(is_replaced) {
        *is_replaced |= member.kind == FeatureKind::Bin && has_number[member.field as usize];
    }
}

struct TableBuilder<'a> {
    levels: &'a Levels,
    orders: &'a [Order],
    training_rows: usize,
    prior: f64,
    options: &'a TreeOptions,
}

/// A cell's sum of weight times (label − prior), and of weight.
type Sums = [f64; 2];

impl TableBuilder<'_> {
    /// The table of these categories, and the columns of its means and perhaps its counts.
    fn build(
        &self,
        categories: &[u32],
        has_counts: bool,
    ) -> Result<(Table, InputColumn, Option<InputColumn>)> {
        let (keys, cells) = self.cells(categories)?;
        let (mut sums, mut counts) = (vec![[0.0; 2]; keys.len()], vec![0u32; keys.len()]);
        let smoothing = self.smoothing(&cells, &mut sums);
        let means = self.means(&cells, &mut sums, smoothing);
        cells[..self.training_rows].iter().for_each(|&cell| counts[cell as usize] += 1);
        let of_counts = has_counts.then(|| self.counts(&cells, &counts));
        // The trees are chosen on the held-out rows, but the model's statistics may include them.
        for (row, &cell) in cells.iter().enumerate().skip(self.training_rows) {
            self.add(&mut sums[cell as usize], row);
            counts[cell as usize] += 1;
        }
        let statistic = |(&sums, &count)| [mean(sums, smoothing), count as f32];
        let statistics = sums.iter().zip(&counts).map(statistic).collect();
        Ok((Table { categories: categories.to_vec(), keys, statistics }, means, of_counts))
    }

    /// The cells' keys, rising, and each row's position among them.
    fn cells(&self, categories: &[u32]) -> Result<(Vec<u64>, Vec<u32>)> {
        let rows = self.levels.targets.len();
        if let &[only] = categories {
            let category = &self.levels.categories[only as usize];
            return Ok(((0..=category.slots.len() as u64).collect(), category.load(rows)?.into_owned()));
        }
        let mut keyed: Vec<(u64, u32)> = (0..rows as u32).map(|row| (0, row)).collect();
        for category in categories.iter().map(|&category| &self.levels.categories[category as usize]) {
            for ((cell, _), &level) in keyed.iter_mut().zip(&*category.load(rows)?) {
                *cell = key(*cell, category.slots.len(), level);
            }
        }
        let mut numbers = foldhash::HashMap::<u64, u32>::default();
        for (cell, number) in &mut keyed {
            let next = numbers.len() as u32;
            *number = *numbers.entry(*cell).or_insert(next);
        }
        let mut sorted: Vec<(u64, u32)> = numbers.into_iter().collect();
        sorted.sort_unstable();
        let mut positions = vec![0; sorted.len()];
        sorted.iter().zip(0..).for_each(|(&(_, number), position)| positions[number as usize] = position);
        let cells = keyed.iter().map(|&(_, number)| positions[number as usize]).collect();
        Ok((sorted.iter().map(|&(key, _)| key).collect(), cells))
    }

    #[inline(always)]
    fn add(&self, sums: &mut Sums, row: usize) {
        let [label, weight] = self.levels.targets[row];
        *sums = [sums[0] + weight * (label - self.prior), sums[1] + weight];
    }

    /// Visits the rows of the first `groups` in order, each with the sums of the groups before it.
    #[inline(always)]
    fn visit(
        &self,
        order: &Order,
        groups: usize,
        cells: &[u32],
        sums: &mut [Sums],
        mut visit: impl FnMut(usize, Sums),
    ) {
        sums.fill([0.0; 2]);
        for group in order.groups().take(groups) {
            group.clone().for_each(|row| visit(row, sums[cells[row] as usize]));
            group.for_each(|row| self.add(&mut sums[cells[row] as usize], row));
        }
    }

    /// The weight of the prior with which the ordered means predict the labels best.
    fn smoothing(&self, cells: &[u32], sums: &mut [Sums]) -> f64 {
        const CHOICES: [f64; 6] = [1.0, 3.0, 10.0, 30.0, 100.0, 300.0];
        const GROUPS: usize = 1 << 18;
        let mut errors = [0.0; CHOICES.len()];
        self.visit(&self.orders[0], GROUPS, cells, sums, |row, sums| {
            let [label, weight] = self.levels.targets[row];
            for (error, smoothing) in errors.iter_mut().zip(CHOICES) {
                *error += weight * (label - self.prior - sums[0] / (sums[1] + smoothing)).powi(2);
            }
        });
        errors.into_iter().zip(CHOICES).min_by(|a, b| a.0.total_cmp(&b.0)).map_or(1.0, |best| best.1)
    }

    /// Leaves the sums of all training rows in `sums`.
    fn means(&self, cells: &[u32], sums: &mut [Sums], smoothing: f64) -> InputColumn {
        let mut values = vec![0.0; cells.len()];
        let mut column = InputColumn { edges: None, bins: Vec::new() };
        for order in self.orders {
            self.visit(order, usize::MAX, cells, sums, |row, sums| values[row] = mean(sums, smoothing));
            for row in self.training_rows..cells.len() {
                values[row] = mean(sums[cells[row] as usize], smoothing);
            }
            // Bins hold equal shares of both classes, so that a rare class has enough of them.
            let share = |value: f64| match self.options.task {
                Task::Classification if self.prior > 0.0 && self.prior < 1.0 => {
                    2.0 + value / self.prior - value / (1.0 - self.prior)
                }
                _ => 1.0,
            };
            let edges = column.edges.get_or_insert_with(|| self.edges(&values, share));
            column.bins.push(bins(&values, edges));
        }
        column
    }

    /// A training row counts the other groups' rows. No label has a part in that, so it needs no order.
    fn counts(&self, cells: &[u32], counts: &[u32]) -> InputColumn {
        let mut values: Vec<f32> = cells.iter().map(|&cell| counts[cell as usize] as f32).collect();
        for group in self.orders[0].groups() {
            let own = group.len() as u32;
            group.for_each(|row| values[row] = counts[cells[row] as usize].saturating_sub(own) as f32);
        }
        let edges = self.edges(&values, |_| 1.0);
        InputColumn { bins: vec![bins(&values, &edges)], edges: Some(edges) }
    }

    fn edges(&self, values: &[f32], share: impl Fn(f64) -> f64) -> Vec<f64> {
        let step = self.training_rows.div_ceil(EDGE_SAMPLE);
        let mut sample: Vec<f32> = values[..self.training_rows].iter().copied().step_by(step).collect();
        sample.sort_unstable_by(f32::total_cmp);
        let run = |run: &[f32]| (f64::from(run[0]), run.len() as f64 * share(run[0].into()));
        let values: Vec<(f64, f64)> = sample.chunk_by(|a, b| a == b).map(run).collect();
        edges(&values, BINS.min(self.options.max_bins))
    }
}

/// The smoothed mean label less the prior, which keeps its digits when the labels are far from 0.
#[inline(always)]
fn mean(sums: Sums, smoothing: f64) -> f32 {
    ((sums[0] / (sums[1] + smoothing)) as f32).clamp(f32::MIN, f32::MAX)
}

fn bins(values: &[f32], edges: &[f64]) -> Vec<u8> {
    values.iter().map(|&value| edges.partition_point(|&edge| edge < f64::from(value)) as u8).collect()
}
