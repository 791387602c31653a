//! Aggregates that keep their values, and compute the result from all of them.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Float64Array, RecordBatch, UInt64Array, new_empty_array,
};
use datafusion::arrow::compute::{partition, sort, take};
use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::common::utils::SingleRowListArrayBuilder;
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::functions_aggregate::array_agg::{ArrayAggAccumulator, DistinctArrayAggAccumulator};
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::{Accumulator, ColumnarValue};

use crate::functions::support::arguments::doubles;

pub type Finish = fn(&ArrayRef, &Shares) -> Result<ScalarValue>;

/// The second argument of a percentile.
#[derive(Debug, Default)]
pub struct Shares {
    values: Vec<f64>,
    is_list: bool,
}

#[derive(Debug)]
pub struct Gathered {
    values: Box<dyn Accumulator>,
    data_type: DataType,
    shares: Shares,
    finish: Finish,
    /// Set if `values` has repeats that the result must not count.
    drops_repeats: bool,
}

impl Gathered {
    pub fn new(name: &str, args: AccumulatorArgs, finish: Finish, slides: bool) -> Result<Self> {
        let data_type = args.expr_fields[0].data_type().clone();
        let values: Box<dyn Accumulator> = match args.is_distinct && !slides {
            true => Box::new(DistinctArrayAggAccumulator::try_new(&data_type, None, true)?),
            false => Box::new(ArrayAggAccumulator::try_new(&data_type, true)?),
        };
        let mut shares = Shares::default();
        if let Some(given) = args.exprs.get(1) {
            let Ok(ColumnarValue::Scalar(given)) =
                given.evaluate(&RecordBatch::new_empty(Arc::new(Schema::empty())))
            else {
                return plan_err!("{name}: the share must be a constant from 0 to 1, or a list of them");
            };
            let array = given.to_array()?;
            let numbers =
                doubles(&array.as_list_opt::<i32>().map_or(Arc::clone(&array), |list| list.value(0)))?;
            if !numbers.iter().all(|share| share.is_some_and(|share| (0.0..=1.0).contains(&share))) {
                return plan_err!("{name}: the share must be from 0 to 1, not {given}");
            }
            shares = Shares { values: numbers.values().to_vec(), is_list: array.data_type().is_nested() };
        }
        Ok(Self { values, data_type, shares, finish, drops_repeats: args.is_distinct && slides })
    }
}

impl Accumulator for Gathered {
    fn update_batch(&mut self, columns: &[ArrayRef]) -> Result<()> {
        self.values.update_batch(&columns[..1])
    }

    fn retract_batch(&mut self, columns: &[ArrayRef]) -> Result<()> {
        self.values.retract_batch(&columns[..1])
    }

    fn supports_retract_batch(&self) -> bool {
        self.values.supports_retract_batch()
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let mut values = match self.values.evaluate()? {
            ScalarValue::List(list) if list.is_valid(0) => list.value(0),
            _ => new_empty_array(&self.data_type),
        };
        if self.drops_repeats {
            let sorted = sort(&values, None)?;
            let runs = partition(&[Arc::clone(&sorted)])?.ranges();
            values =
                take(&sorted, &UInt64Array::from_iter_values(runs.iter().map(|run| run.start as u64)), None)?;
        }
        (self.finish)(&values, &self.shares)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.values.state()
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.values.merge_batch(states)
    }

    fn size(&self) -> usize {
        size_of_val(self) + self.values.size()
    }
}

impl Shares {
    /// `results` has one value for each share, or none if there were no rows.
    fn result(&self, results: ArrayRef) -> Result<ScalarValue> {
        match (self.is_list, results.is_empty()) {
            (true, true) => DataType::new_list(results.data_type().clone(), true).try_into(),
            (true, false) => list(&results, self),
            (false, true) => results.data_type().try_into(),
            (false, false) => ScalarValue::try_from_array(&results, 0),
        }
    }

    fn for_values(&self, count: usize) -> impl Iterator<Item = f64> {
        self.values.iter().copied().filter(move |_| count > 0)
    }
}

pub fn list(values: &ArrayRef, _: &Shares) -> Result<ScalarValue> {
    Ok(SingleRowListArrayBuilder::new(Arc::clone(values)).build_list_scalar())
}

pub fn nearest_rank(values: &ArrayRef, shares: &Shares) -> Result<ScalarValue> {
    let index = |share: f64| ((share * values.len() as f64).ceil() as u64).saturating_sub(1);
    let indices = UInt64Array::from_iter_values(shares.for_values(values.len()).map(index));
    shares.result(take(&sort(values, None)?, &indices, None)?)
}

pub fn interpolated(values: &ArrayRef, shares: &Shares) -> Result<ScalarValue> {
    let sorted = doubles(&sort(values, None)?)?;
    let percentile = |share: f64| {
        let position = share * (sorted.len() - 1) as f64;
        let (below, above) = (position.floor(), position.ceil());
        let (low, high) = (sorted.value(below as usize), sorted.value(above as usize));
        if low == high { low } else { (above - position) * low + (position - below) * high }
    };
    shares
        .result(Arc::new(Float64Array::from_iter(shares.for_values(values.len()).map(percentile).map(Some))))
}

pub fn mode(values: &ArrayRef, _: &Shares) -> Result<ScalarValue> {
    let sorted = sort(values, None)?;
    match partition(&[Arc::clone(&sorted)])?.ranges().iter().rev().max_by_key(|run| run.len()) {
        Some(run) => ScalarValue::try_from_array(&sorted, run.start),
        None => values.data_type().try_into(),
    }
}

/// The central moment of this order over the standard deviation to that power; `None` if the values are all equal.
fn standardized_moment(values: &ArrayRef, order: i32) -> Result<Option<f64>> {
    let numbers = doubles(values)?;
    let (numbers, count) = (numbers.values(), numbers.len() as f64);
    let mean = numbers.iter().sum::<f64>() / count;
    let moment = |order| numbers.iter().map(|number| (number - mean).powi(order)).sum::<f64>() / count;
    let varies = numbers.iter().any(|number| *number != numbers[0]);
    Ok(varies.then(|| moment(order) / moment(2).sqrt().powi(order)))
}

pub fn skewness(values: &ArrayRef, _: &Shares) -> Result<ScalarValue> {
    Ok(standardized_moment(values, 3)?.into())
}

pub fn kurtosis(values: &ArrayRef, _: &Shares) -> Result<ScalarValue> {
    Ok(standardized_moment(values, 4)?.map(|moment| moment - 3.0).into())
}
