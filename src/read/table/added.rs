//! Columns that are not in the files: `key=value` folders, `row_number` and `filename`.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array};
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use datafusion::scalar::ScalarValue;

use crate::read::cells::{CellFormat, CellType, ColumnBuilder, ColumnType, TypeCandidates};
use crate::read::files::InputFile;
use crate::read::options::CommonOptions;

pub struct AddedColumn {
    pub field: Field,
    /// A value for each file, or `None` for the row number.
    per_file: Option<Vec<ScalarValue>>,
}

impl AddedColumn {
    pub fn is_row_number(&self) -> bool {
        self.per_file.is_none()
    }

    pub fn values(&self, file: usize, rows_before: usize, rows: usize) -> Result<ArrayRef> {
        match &self.per_file {
            Some(values) => values[file].to_array_of_size(rows),
            None => {
                Ok(Arc::new(Int64Array::from_iter_values((1..=rows).map(|row| (rows_before + row) as i64))))
            }
        }
    }
}

pub fn columns(files: &[InputFile], own: &[Field], options: &CommonOptions) -> Result<Vec<AddedColumn>> {
    let mut columns: Vec<AddedColumn> = Vec::new();
    let is_taken = |columns: &[AddedColumn], name: &str| {
        own.iter()
            .chain(columns.iter().map(|column| &column.field))
            .any(|field| field.name().eq_ignore_ascii_case(name))
    };
    for (key, _) in files.iter().flat_map(|file| &file.partitions) {
        if !is_taken(&columns, key) {
            columns.push(partition_column(files, key, options)?);
        }
    }
    let names = || files.iter().map(|file| ScalarValue::Utf8View(Some(file.name.clone()))).collect();
    let optional = [
        options.row_number.then(|| (Field::new("row_number", DataType::Int64, false), None)),
        options.filename.then(|| (Field::new("filename", DataType::Utf8View, false), Some(names()))),
    ];
    for (field, per_file) in optional.into_iter().flatten() {
        if is_taken(&columns, field.name()) {
            return exec_err!(
                "'{}' already has a column {}; leave that option out",
                files[0].name,
                field.name()
            );
        }
        columns.push(AddedColumn { field, per_file });
    }
    Ok(columns)
}

fn partition_column(files: &[InputFile], key: &str, options: &CommonOptions) -> Result<AddedColumn> {
    let cells: Vec<&[u8]> = files
        .iter()
        .map(|file| file.partitions.iter().rfind(|(name, _)| name.eq_ignore_ascii_case(key)))
        .map(|pair| pair.and_then(|(_, value)| value.as_deref()).unwrap_or_default().as_bytes())
        .collect();
    let cell_format = Arc::new(CellFormat::default());
    let mut candidates = TypeCandidates::default();
    cells.iter().for_each(|cell| candidates.observe(cell, &cell_format));
    let column_type = match options.types.of(key) {
        Some(declared) => ColumnType::declared(declared),
        None => ColumnType::detected(candidates.plain_type().unwrap_or(CellType::Text)),
    };
    let mut builder = ColumnBuilder::new(column_type, &cell_format, files.len());
    for (file, cell) in files.iter().zip(cells) {
        if !builder.push(cell) {
            return Err(exec_datafusion_err!(
                "'{}', {}",
                file.name,
                column_type.parse_error(key, cell, &cell_format)
            ));
        }
    }
    let values = builder.finish();
    let per_file =
        (0..files.len()).map(|file| ScalarValue::try_from_array(&values, file)).collect::<Result<_>>()?;
    Ok(AddedColumn { field: Field::new(key, values.data_type().clone(), true), per_file: Some(per_file) })
}
