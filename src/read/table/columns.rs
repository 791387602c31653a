//! Where each column of a table comes from: the files, their `key=value` folders, or an option.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, StringViewArray};
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::{Result, exec_err};

use crate::read::files::InputFile;
use crate::read::options::CommonOptions;
use crate::read::scan::PartitionColumn;

pub enum Origin {
    /// At this position in the dataset.
    Stored(usize),
    /// A value for each file.
    PerFile(ArrayRef),
    RowNumber,
}

/// The table's columns, in order.
pub fn arrange(
    files: &[InputFile],
    stored: &[Field],
    keys: Vec<PartitionColumn>,
    options: &CommonOptions,
) -> Result<(Vec<Field>, Vec<Origin>)> {
    let mut columns: Vec<_> = stored.iter().cloned().zip((0..).map(Origin::Stored)).collect();
    for PartitionColumn { name, position, values } in keys {
        let field = Field::new(name, values.data_type().clone(), true);
        columns.insert(position.unwrap_or(columns.len()), (field, Origin::PerFile(values)));
    }
    let names = || Arc::new(StringViewArray::from_iter_values(files.iter().map(|file| &file.name)));
    let optional = [
        options.row_number.then(|| (Field::new("row_number", DataType::Int64, false), Origin::RowNumber)),
        options
            .filename
            .then(|| (Field::new("filename", DataType::Utf8View, false), Origin::PerFile(names()))),
    ];
    for (field, origin) in optional.into_iter().flatten() {
        if columns.iter().any(|(taken, _)| taken.name().eq_ignore_ascii_case(field.name())) {
            let holder = files.first().map_or("the table".to_owned(), |file| format!("'{}'", file.name));
            return exec_err!("{holder} already has a column {}; leave that option out", field.name());
        }
        columns.push((field, origin));
    }
    Ok(columns.into_iter().unzip())
}
