//! Packs a model whose payload is a handle into bytes, in Arrow's row format, and unpacks it.
//!
//! For each group, `first_value` keeps a struct with all the buffers of its batch, but keeps only the bytes of a binary.

use std::sync::Arc;

use datafusion::arrow::array::{Array, AsArray, BinaryArray, new_null_array};
use datafusion::arrow::datatypes::DataType;
use datafusion::arrow::row::{RowConverter, SortField};
use datafusion::logical_expr::{ColumnarValue, Expr, Volatility, create_udf};

pub fn pack(model: Expr, model_type: &DataType) -> Expr {
    let run = |args: &[ColumnarValue]| {
        let models = ColumnarValue::values_to_arrays(args)?;
        let converter = RowConverter::new(vec![SortField::new(models[0].data_type().clone())])?;
        let (offsets, bytes, _) = converter.convert_columns(&models)?.try_into_binary()?.into_parts();
        let packed = BinaryArray::try_new(offsets, bytes, models[0].logical_nulls())?;
        Ok(ColumnarValue::Array(Arc::new(packed)))
    };
    let takes = vec![model_type.clone()];
    create_udf("pack_model", takes, DataType::Binary, Volatility::Immutable, Arc::new(run)).call(vec![model])
}

pub fn unpack(packed: Expr, model_type: &DataType) -> Expr {
    let gives = model_type.clone();
    let run = move |args: &[ColumnarValue]| {
        let packed = ColumnarValue::values_to_arrays(args)?;
        let converter = RowConverter::new(vec![SortField::new(gives.clone())])?;
        let (null, parser) = (converter.convert_columns(&[new_null_array(&gives, 1)])?, converter.parser());
        let rows = packed[0].as_binary::<i32>().iter();
        let rows = rows.map(|bytes| bytes.map_or(null.row(0), |bytes| parser.parse(bytes)));
        Ok(ColumnarValue::Array(converter.convert_rows(rows)?.remove(0)))
    };
    let (takes, gives) = (vec![DataType::Binary], model_type.clone());
    create_udf("unpack_model", takes, gives, Volatility::Immutable, Arc::new(run)).call(vec![packed])
}
