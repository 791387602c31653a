//! The partitions, peers and frames of a batch of sorted rows.

use std::cell::OnceCell;
use std::cmp::Ordering;
use std::ops::Range;

use datafusion::arrow::array::{ArrayRef, RecordBatch, make_comparator};
use datafusion::arrow::compute::kernels::numeric::{add, sub};
use datafusion::arrow::compute::{SortOptions, cast, partition};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{WindowFrame, WindowFrameBound, WindowFrameUnits};
use datafusion::physical_plan::WindowExpr;

/// Whole partitions.
pub struct Sorted<'a> {
    pub batch: &'a RecordBatch,
    pub partitions: Vec<Range<usize>>,
    keys: Vec<ArrayRef>,
    order: Vec<(ArrayRef, SortOptions)>,
    peers: OnceCell<Vec<Range<usize>>>,
}

pub fn partition_keys(expr: &dyn WindowExpr, batch: &RecordBatch) -> Result<Vec<ArrayRef>> {
    expr.partition_by().iter().map(|key| key.evaluate(batch)?.into_array(batch.num_rows())).collect()
}

/// The runs of equal rows.
pub fn runs(columns: &[ArrayRef], rows: usize) -> Result<Vec<Range<usize>>> {
    Ok(if columns.is_empty() { std::iter::once(0..rows).collect() } else { partition(columns)?.ranges() })
}

impl<'a> Sorted<'a> {
    /// `keys` are those of the partitions, or none if the batch is one partition.
    pub fn new(batch: &'a RecordBatch, keys: Vec<ArrayRef>, expr: &dyn WindowExpr) -> Result<Self> {
        let order =
            expr.order_by().iter().map(|key| Ok((key.evaluate_to_sort_column(batch)?.values, key.options)));
        let partitions = runs(&keys, batch.num_rows())?;
        Ok(Self { batch, partitions, keys, order: order.collect::<Result<_>>()?, peers: OnceCell::new() })
    }

    /// Each partition with its groups of peers: the runs of rows that are equal in the order.
    pub fn peers(&self) -> Result<impl Iterator<Item = (&Range<usize>, &[Range<usize>])>> {
        let mut rest = match self.peers.get() {
            Some(peers) => peers.as_slice(),
            None => {
                let columns: Vec<_> =
                    self.keys.iter().chain(self.order.iter().map(|(key, _)| key)).cloned().collect();
                let peers = runs(&columns, self.batch.num_rows())?;
                self.peers.get_or_init(|| peers)
            }
        };
        Ok(self.partitions.iter().map(move |rows| {
            let groups;
            (groups, rest) = rest.split_at(rest.iter().take_while(|group| group.start < rows.end).count());
            (rows, groups)
        }))
    }

    /// Each row's frame, or `None` if an offset cannot be added to the order's column.
    pub fn frames(&self, frame: &WindowFrame) -> Result<Option<Frames>> {
        let starts = self.bounds(frame.units, &frame.start_bound, false)?;
        let ends = self.bounds(frame.units, &frame.end_bound, true)?;
        Ok(starts.zip(ends).map(|(starts, ends)| Frames { starts, ends }))
    }

    /// For each row, the first row of its frame, or if `is_end` the row after its last.
    fn bounds(
        &self,
        units: WindowFrameUnits,
        bound: &WindowFrameBound,
        is_end: bool,
    ) -> Result<Option<Vec<usize>>> {
        let (offset, is_preceding) = match bound {
            WindowFrameBound::Preceding(offset) => (Some(offset), true),
            WindowFrameBound::Following(offset) => (Some(offset), false),
            WindowFrameBound::CurrentRow => (None, false),
        };
        let mut bounds = Vec::with_capacity(self.batch.num_rows());
        if bound.is_unbounded() {
            for rows in &self.partitions {
                bounds.resize(rows.end, if is_preceding { rows.start } else { rows.end });
            }
            return Ok(Some(bounds));
        }
        let steps = match (units, offset) {
            (_, None) => 0,
            (WindowFrameUnits::Range, Some(offset)) => {
                return self.value_bounds(offset, is_preceding, is_end);
            }
            (_, Some(&ScalarValue::UInt64(Some(steps)))) => usize::try_from(steps).unwrap_or(usize::MAX),
            _ => return Ok(None),
        };
        let step = |index: usize| {
            let index = index + usize::from(is_end);
            if is_preceding { index.saturating_sub(steps) } else { index.saturating_add(steps) }
        };
        if units == WindowFrameUnits::Rows {
            for rows in &self.partitions {
                bounds.extend(rows.clone().map(|row| step(row).clamp(rows.start, rows.end)));
            }
        } else {
            for (rows, groups) in self.peers()? {
                for (index, group) in groups.iter().enumerate() {
                    bounds.resize(group.end, groups.get(step(index)).map_or(rows.end, |group| group.start));
                }
            }
        }
        Ok(Some(bounds))
    }

    /// The bounds of a `RANGE` with an offset. A row whose value is NULL has its peers for a frame.
    fn value_bounds(
        &self,
        offset: &ScalarValue,
        is_preceding: bool,
        is_end: bool,
    ) -> Result<Option<Vec<usize>>> {
        let [(values, options)] = &self.order[..] else { return Ok(None) };
        let shift = if is_preceding == options.descending { add } else { sub };
        let Ok(targets) = shift(values, &offset.to_scalar()?) else { return Ok(None) };
        let compare = make_comparator(&cast(values, targets.data_type())?, &targets, *options)?;
        let limit = if is_end { Ordering::Greater } else { Ordering::Equal };
        let mut bounds = Vec::with_capacity(values.len());
        for rows in &self.partitions {
            let mut bound = rows.start;
            for row in rows.clone() {
                while bound < rows.end && compare(bound, row) < limit {
                    bound += 1;
                }
                // Adding a month can give a later row an earlier target, where the next month is shorter.
                while bound > rows.start && compare(bound - 1, row) >= limit {
                    bound -= 1;
                }
                bounds.push(bound);
            }
        }
        Ok(Some(bounds))
    }
}

pub struct Frames {
    starts: Vec<usize>,
    ends: Vec<usize>,
}

impl Frames {
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Range<usize>> {
        self.starts.iter().zip(&self.ends).map(|(&start, &end)| start..end.max(start))
    }
}
