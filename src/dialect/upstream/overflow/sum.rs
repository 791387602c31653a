//! A `sum` that fails if its result overflows.
//!
//! It adds in twice as many bits, so that neither the order of the rows nor a window's frame can make it fail.

use std::fmt::Debug;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, ArrowNativeTypeOp, ArrowPrimitiveType, AsArray, BooleanArray, PrimitiveArray,
};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::datatypes::{
    DataType, Decimal128Type, Decimal256Type, Field, FieldRef, Int64Type, UInt64Type, i256,
};
use datafusion::common::utils::SingleRowListArrayBuilder;
use datafusion::common::{Result, ScalarValue};
use datafusion::functions_aggregate::sum::Sum;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, EmitTo, GroupsAccumulator, ReversedUDAF, Signature,
};

use super::arithmetic::{check_digits, overflow_error};

/// DataFusion's own name, by which its optimizer and the names of columns know it.
pub const NAME: &str = "sum";

pub fn function() -> AggregateUDF {
    CheckedSum(Sum::new()).into()
}

#[cfg(feature = "cluster")]
pub fn is_checked(function: &AggregateUDF) -> bool {
    (function.inner().as_ref() as &dyn std::any::Any).is::<CheckedSum>()
}

pub fn adds(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Int64 | DataType::UInt64 | DataType::Decimal128(..))
}

/// A type of number, with the type that its sums are kept in.
trait Addend: ArrowPrimitiveType<Native: std::hash::Hash + Eq> + Debug + Send + Sync {
    type Wide: ArrowPrimitiveType + Debug + Send + Sync;
    fn widen(value: Self::Native) -> Total<Self>;
    fn narrow(total: Total<Self>) -> Option<Self::Native>;
}

type Total<T> = <<T as Addend>::Wide as ArrowPrimitiveType>::Native;

macro_rules! addend {
    ($type:ty, $wide:ty, $widen:expr, $narrow:expr) => {
        impl Addend for $type {
            type Wide = $wide;

            fn widen(value: Self::Native) -> Total<Self> {
                $widen(value)
            }

            fn narrow(total: Total<Self>) -> Option<Self::Native> {
                $narrow(total)
            }
        }
    };
}

addend!(Int64Type, Decimal128Type, i128::from, |total| i64::try_from(total).ok());
addend!(UInt64Type, Decimal128Type, i128::from, |total| u64::try_from(total).ok());
addend!(Decimal128Type, Decimal256Type, i256::from_i128, i256::to_i128);

macro_rules! for_type {
    ($data_type:expr, $T:ident => $value:expr) => {
        match $data_type {
            DataType::Int64 => {
                type $T = Int64Type;
                $value
            }
            DataType::UInt64 => {
                type $T = UInt64Type;
                $value
            }
            _ => {
                type $T = Decimal128Type;
                $value
            }
        }
    };
}

fn narrowed<T: Addend>(totals: &PrimitiveArray<T::Wide>, data_type: &DataType) -> Result<ArrayRef> {
    let overflow = || overflow_error("the sum", "its argument", data_type);
    let sums = totals.try_unary::<_, T, _>(|total| T::narrow(total).ok_or_else(overflow))?;
    let sums = sums.with_data_type(data_type.clone());
    check_digits(&sums).map_err(|_| overflow())?;
    Ok(Arc::new(sums))
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct CheckedSum(Sum);

impl AggregateUDFImpl for CheckedSum {
    fn name(&self) -> &str {
        NAME
    }

    fn signature(&self) -> &Signature {
        self.0.signature()
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        self.0.return_type(types)
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let state = for_type!(args.return_type(), T => match args.is_distinct {
            true => DataType::new_list(T::DATA_TYPE, true),
            false => <T as Addend>::Wide::DATA_TYPE,
        });
        Ok(vec![Arc::new(Field::new(format_state_name(args.name, NAME), state, true))])
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        let data_type = args.return_type().clone();
        let copies = args.is_distinct;
        Ok(for_type!(args.return_type(), T => Box::new(OneSum::<T> {
            total: Total::<T>::ZERO,
            count: 0,
            copies: copies.then(Default::default),
            data_type,
        })))
    }

    fn groups_accumulator_supported(&self, args: AccumulatorArgs) -> bool {
        !args.is_distinct
    }

    fn create_groups_accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        let data_type = args.return_type().clone();
        Ok(
            for_type!(args.return_type(), T => Box::new(GroupSums::<T> { totals: Vec::new(), has_value: Vec::new(), data_type })),
        )
    }

    fn reverse_expr(&self) -> ReversedUDAF {
        ReversedUDAF::Identical
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }
}

#[derive(Debug)]
struct OneSum<T: Addend> {
    total: Total<T>,
    /// Of the values in the total.
    count: usize,
    /// With `DISTINCT`, how many times each value has been seen.
    copies: Option<foldhash::HashMap<T::Native, usize>>,
    data_type: DataType,
}

impl<T: Addend> OneSum<T> {
    fn totals(&self) -> PrimitiveArray<T::Wide> {
        [(self.count > 0).then_some(self.total)].into_iter().collect()
    }
}

fn total_of<T: Addend>(values: &PrimitiveArray<T>) -> Total<T> {
    let add = |total: Total<T>, value| total.add_wrapping(T::widen(value));
    match values.nulls() {
        Some(nulls) => nulls.valid_indices().map(|row| values.value(row)).fold(Total::<T>::ZERO, add),
        None => values.values().iter().copied().fold(Total::<T>::ZERO, add),
    }
}

impl<T: Addend> Accumulator for OneSum<T> {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        let values = values[0].as_primitive::<T>();
        let Some(copies) = &mut self.copies else {
            self.total = self.total.add_wrapping(total_of(values));
            self.count += values.len() - values.null_count();
            return Ok(());
        };
        for value in values.iter().flatten() {
            if *copies.entry(value).and_modify(|copies| *copies += 1).or_insert(1) == 1 {
                (self.total, self.count) = (self.total.add_wrapping(T::widen(value)), self.count + 1);
            }
        }
        Ok(())
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        let values = values[0].as_primitive::<T>();
        let Some(copies) = &mut self.copies else {
            self.total = self.total.sub_wrapping(total_of(values));
            self.count -= values.len() - values.null_count();
            return Ok(());
        };
        for value in values.iter().flatten() {
            if *copies.entry(value).and_modify(|copies| *copies -= 1).or_default() == 0 {
                copies.remove(&value);
                (self.total, self.count) = (self.total.sub_wrapping(T::widen(value)), self.count - 1);
            }
        }
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(vec![match &self.copies {
            Some(copies) => {
                let values = PrimitiveArray::<T>::from_iter_values(copies.keys().copied());
                SingleRowListArrayBuilder::new(Arc::new(values)).build_list_scalar()
            }
            None => ScalarValue::try_from_array(&self.totals(), 0)?,
        }])
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        if self.copies.is_some() {
            return states[0]
                .as_list::<i32>()
                .iter()
                .flatten()
                .try_for_each(|values| self.update_batch(&[values]));
        }
        for total in states[0].as_primitive::<T::Wide>().iter().flatten() {
            (self.total, self.count) = (self.total.add_wrapping(total), self.count + 1);
        }
        Ok(())
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        // A window calls this for each row, so a whole number is given with no array in between.
        match T::narrow(self.total) {
            Some(sum) if self.data_type.is_integer() => {
                ScalarValue::new_primitive::<T>((self.count > 0).then_some(sum), &self.data_type)
            }
            _ => ScalarValue::try_from_array(&narrowed::<T>(&self.totals(), &self.data_type)?, 0),
        }
    }

    fn size(&self) -> usize {
        size_of_val(self)
            + self.copies.as_ref().map_or(0, |copies| copies.capacity() * size_of::<(T::Native, usize)>())
    }
}

struct GroupSums<T: Addend> {
    totals: Vec<Total<T>>,
    has_value: Vec<bool>,
    data_type: DataType,
}

impl<T: Addend> GroupSums<T> {
    fn add(
        &mut self,
        value: impl Fn(usize) -> Total<T>,
        nulls: Option<&NullBuffer>,
        groups: &[usize],
        count: usize,
    ) {
        self.totals.resize(count, Total::<T>::ZERO);
        self.has_value.resize(count, false);
        let add = |row: usize| {
            let group = groups[row];
            (self.totals[group], self.has_value[group]) = (self.totals[group].add_wrapping(value(row)), true);
        };
        match nulls {
            Some(nulls) => nulls.valid_indices().for_each(add),
            None => (0..groups.len()).for_each(add),
        }
    }

    fn take(&mut self, groups: EmitTo) -> PrimitiveArray<T::Wide> {
        let nulls = NullBuffer::from(groups.take_needed(&mut self.has_value));
        PrimitiveArray::new(
            groups.take_needed(&mut self.totals).into(),
            Some(nulls).filter(|nulls| nulls.null_count() > 0),
        )
    }
}

/// The rows that have a value and pass the filter.
fn counted(values: &dyn Array, filter: Option<&BooleanArray>) -> Option<NullBuffer> {
    let passes = filter.map(|filter| NullBuffer::new(filter.values().clone()));
    NullBuffer::union(
        NullBuffer::union(passes.as_ref(), filter.and_then(Array::nulls)).as_ref(),
        values.nulls(),
    )
}

impl<T: Addend> GroupsAccumulator for GroupSums<T> {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        count: usize,
    ) -> Result<()> {
        let numbers = values[0].as_primitive::<T>().values();
        self.add(|row| T::widen(numbers[row]), counted(&values[0], filter).as_ref(), groups, count);
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef], groups: &[usize], count: usize) -> Result<()> {
        let totals = states[0].as_primitive::<T::Wide>().values();
        self.add(|row| totals[row], states[0].nulls(), groups, count);
        Ok(())
    }

    fn evaluate(&mut self, groups: EmitTo) -> Result<ArrayRef> {
        narrowed::<T>(&self.take(groups), &self.data_type)
    }

    fn state(&mut self, groups: EmitTo) -> Result<Vec<ArrayRef>> {
        Ok(vec![Arc::new(self.take(groups))])
    }

    fn convert_to_state(&self, values: &[ArrayRef], filter: Option<&BooleanArray>) -> Result<Vec<ArrayRef>> {
        let totals = values[0].as_primitive::<T>().values().iter().copied().map(T::widen).collect();
        Ok(vec![Arc::new(PrimitiveArray::<T::Wide>::new(totals, counted(&values[0], filter)))])
    }

    fn size(&self) -> usize {
        self.totals.capacity() * size_of::<Total<T>>() + self.has_value.capacity()
    }
}
