//! Few functions take Arrow's unions, so they are read as Spark reads those of Avro.
//!
//! Integers of several widths are the widest, and so are floats. Any other union is a struct of `member0`, `member1` and
//! so on, of which at most one is not NULL.

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, StructArray, UInt32Array, UnionArray, make_array, new_null_array,
};
use datafusion::arrow::compute::kernels::zip::zip;
use datafusion::arrow::compute::{cast, is_not_null, take};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, UnionFields};
use datafusion::arrow::error::ArrowError;

use super::children::convert_children;
use crate::read::merge::map_children;

pub fn without_unions(field: &Field) -> Field {
    let DataType::Union(branches, _) = field.data_type() else {
        return field.clone().with_data_type(map_children(field.data_type(), &mut without_unions));
    };
    let are_all = |is: fn(&DataType) -> bool| members(branches).all(|(_, member)| is(member.data_type()));
    let member = |(position, (_, member)): (usize, (i8, &FieldRef))| {
        without_unions(member).with_name(format!("member{position}")).with_nullable(true)
    };
    let data_type = if are_all(DataType::is_signed_integer) {
        DataType::Int64
    } else if are_all(DataType::is_floating) {
        DataType::Float64
    } else {
        DataType::Struct(members(branches).enumerate().map(member).collect())
    };
    Field::new(field.name(), data_type, true)
}

fn members(branches: &UnionFields) -> impl Iterator<Item = (i8, &FieldRef)> {
    branches.iter().filter(|(_, branch)| !branch.data_type().is_null())
}

/// `to` is what [`without_unions`] gives for the array's type.
pub fn convert(array: &ArrayRef, to: &DataType) -> Result<ArrayRef, ArrowError> {
    if array.data_type() == to {
        return Ok(ArrayRef::clone(array));
    }
    if let DataType::Union(branches, _) = array.data_type() {
        let mut columns = members(branches).map(|(id, _)| member(array.as_union(), id));
        let DataType::Struct(fields) = to else {
            return columns.try_fold(new_null_array(to, array.len()), |earlier, column| {
                let column = cast(&column?, to)?;
                zip(&is_not_null(&column)?, &column, &earlier)
            });
        };
        let columns = columns.zip(fields).map(|(column, field)| convert(&column?, field.data_type()));
        let whole =
            StructArray::try_new(fields.clone(), columns.collect::<Result<_, _>>()?, array.logical_nulls())?;
        return Ok(make_array(whole.into()));
    }
    convert_children(array, to, &convert)
}

/// The values of one branch, and NULL in the other rows.
fn member(union: &UnionArray, id: i8) -> Result<ArrayRef, ArrowError> {
    let offset = |row| (union.type_id(row) == id).then(|| union.value_offset(row) as u32);
    take(union.child(id), &(0..union.len()).map(offset).collect::<UInt32Array>(), None)
}
