//! The bytes of a model or encoder, found in its struct without a copy.

use datafusion::arrow::array::{Array, AsArray, BinaryViewArray, ByteView};
use datafusion::arrow::buffer::{Buffer, NullBuffer};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};

/// Whether this is the type of a model or an encoder.
pub fn is_fitted(data_type: &DataType) -> bool {
    let DataType::Struct(fields) = data_type else { return false };
    ["kind", "format_version", "payload"].iter().all(|name| fields.find(name).is_some())
}

/// Shares the memory of the array that it came from.
#[derive(Clone)]
pub struct Payload(pub Buffer);

impl PartialEq for Payload {
    fn eq(&self, other: &Self) -> bool {
        self.0.ptr_eq(&other.0) || self.0.as_slice() == other.0.as_slice()
    }
}

impl std::fmt::Debug for Payload {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Payload({} bytes)", self.0.len())
    }
}

/// A column of models or encoders.
pub struct Payloads {
    nulls: Option<NullBuffer>,
    bytes: BinaryViewArray,
}

impl Payloads {
    pub fn new(array: &dyn Array) -> Result<Self> {
        if array.data_type() == &DataType::Null {
            return Ok(Self { nulls: array.logical_nulls(), bytes: BinaryViewArray::new_null(array.len()) });
        }
        let Some(payload) = array.as_struct_opt().and_then(|fitted| fitted.column_by_name("payload")) else {
            return exec_err!("expected a model or encoder, not {}", array.data_type());
        };
        let bytes = cast(payload, &DataType::BinaryView)?.as_binary_view().clone();
        Ok(Self { nulls: array.nulls().cloned(), bytes })
    }

    /// Equal for rows that share their bytes, and `None` for a NULL row.
    #[inline]
    pub fn address(&self, row: usize) -> Option<(usize, usize)> {
        let is_null = self.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row));
        (!is_null).then(|| {
            let bytes = self.bytes(row);
            (bytes.as_ptr() as usize, bytes.len())
        })
    }

    #[inline]
    pub fn bytes(&self, row: usize) -> &[u8] {
        if self.bytes.is_valid(row) { self.bytes.value(row) } else { &[] }
    }

    pub fn get(&self, row: usize) -> Option<Payload> {
        const LONGEST_INLINE_VIEW: usize = 12;
        let (_, length) = self.address(row)?;
        Some(Payload(if length <= LONGEST_INLINE_VIEW {
            Buffer::from(&self.bytes.value(row)[..length])
        } else {
            let view = ByteView::from(self.bytes.views()[row]);
            self.bytes.data_buffers()[view.buffer_index as usize]
                .slice_with_length(view.offset as usize, length)
        }))
    }
}
