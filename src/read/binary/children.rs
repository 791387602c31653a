//! Converts the arrays within a list, map or struct.

use datafusion::arrow::array::{Array, ArrayRef, make_array};
use datafusion::arrow::datatypes::DataType::{self, *};
use datafusion::arrow::error::ArrowError;

type Convert<'a> = dyn Fn(&ArrayRef, &DataType) -> Result<ArrayRef, ArrowError> + 'a;

/// Gives each child of `array` its type in `to`, which has the same shape. Any other array is given back.
pub fn convert_children(array: &ArrayRef, to: &DataType, convert: &Convert) -> Result<ArrayRef, ArrowError> {
    let fields = match to {
        Struct(fields) => &fields[..],
        List(item)
        | LargeList(item)
        | ListView(item)
        | LargeListView(item)
        | FixedSizeList(item, _)
        | Map(item, _) => std::slice::from_ref(item),
        _ => return Ok(ArrayRef::clone(array)),
    };
    let data = array.to_data();
    let children = data.child_data().iter().zip(fields);
    let children =
        children.map(|(child, field)| Ok(convert(&make_array(child.clone()), field.data_type())?.to_data()));
    let children = children.collect::<Result<_, ArrowError>>()?;
    Ok(make_array(data.into_builder().data_type(to.clone()).child_data(children).build()?))
}
