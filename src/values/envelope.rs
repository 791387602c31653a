//! The frame around every payload: a signature, a version, sections and a checksum.
//! docs/formats.md describes it.

use std::sync::Arc;

use bytemuck::Pod;
use datafusion::arrow::array::{ArrayRef, BinaryViewBuilder, StructArray, new_null_array};
use datafusion::arrow::buffer::Buffer;
use datafusion::arrow::datatypes::{DataType, Field, Fields};
use datafusion::common::{DataFusionError, Result, exec_datafusion_err, exec_err};
use datafusion::scalar::ScalarValue;
use serde::Serialize;
use serde::de::DeserializeOwned;
use xxhash_rust::xxh3::xxh3_64;

const _: () = assert!(cfg!(target_endian = "little"), "stored numbers are little-endian");

const SIGNATURE: &[u8; 4] = b"CTRS";
const FORMAT_VERSION: u32 = 1;
pub const CHECKSUM_BYTES: usize = size_of::<u64>();
const MAX_PAYLOAD_BYTES: usize = i32::MAX as usize;

/// Appends each section to `bytes`, after its length.
pub fn join_sections(mut bytes: Vec<u8>, sections: &[&[u8]]) -> Vec<u8> {
    bytes.reserve_exact(sections.iter().map(|section| 8 + section.len()).sum::<usize>() + 8);
    for section in sections {
        bytes.extend((section.len() as u64).to_le_bytes());
        bytes.extend_from_slice(section);
    }
    bytes
}

/// Reads what [`join_sections`] wrote.
pub struct Sections<'a>(pub &'a [u8]);

impl<'a> Sections<'a> {
    /// Checks a payload's frame, and that it holds the `kind` that `noun` describes.
    pub fn open(payload: &'a [u8], kind: &str, noun: &str) -> Result<Self> {
        match Self::open_any(payload)? {
            (found, sections) if found == kind => Ok(sections),
            (found, _) => wrong_kind(noun, &found),
        }
    }

    /// Checks a payload's frame, and gives its kind.
    pub fn open_any(payload: &'a [u8]) -> Result<(String, Self)> {
        let (body, checksum) = payload.split_last_chunk().ok_or_else(damaged)?;
        let (version, sections) =
            body.strip_prefix(SIGNATURE).and_then(<[u8]>::split_first_chunk).ok_or_else(damaged)?;
        if xxh3_64(body) != u64::from_le_bytes(*checksum) {
            return Err(damaged());
        }
        let version = u32::from_le_bytes(*version);
        if version > FORMAT_VERSION {
            return exec_err!(
                "the payload has format version {version}, and this ctrsql reads up to {FORMAT_VERSION}; upgrade ctrsql"
            );
        }
        let mut sections = Self(sections);
        Ok((String::from_utf8_lossy(sections.bytes()?).into_owned(), sections))
    }

    /// A payload's kind, with no check of its frame.
    pub fn kind_of(payload: &'a [u8]) -> Option<&'a str> {
        str::from_utf8(Self(payload.get(SIGNATURE.len() + size_of::<u32>()..)?).bytes().ok()?).ok()
    }

    pub fn bytes(&mut self) -> Result<&'a [u8]> {
        let (length, rest) = self.0.split_first_chunk().ok_or_else(damaged)?;
        let (section, rest) =
            rest.split_at_checked(u64::from_le_bytes(*length) as usize).ok_or_else(damaged)?;
        self.0 = rest;
        Ok(section)
    }

    pub fn numbers<T: Pod>(&mut self) -> Result<Vec<T>> {
        Ok(self.bytes()?.chunks_exact(size_of::<T>()).map(bytemuck::pod_read_unaligned).collect())
    }

    pub fn json<T: DeserializeOwned>(&mut self) -> Result<T> {
        serde_json::from_slice(self.bytes()?).map_err(|_| damaged())
    }
}

pub fn wrong_kind<T>(noun: &str, found: &str) -> Result<T> {
    exec_err!("expected {noun}, but the payload is of kind '{}'", found.escape_debug())
}

pub fn damaged() -> DataFusionError {
    exec_datafusion_err!(
        "the payload is damaged (its checksum or structure is wrong); restore the file or fit it again"
    )
}

pub fn to_json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("stored values have only text keys")
}

/// The fields of a fitted value: those all have, the `own` of its kind, and the payload.
pub fn fitted_fields(own: &[(&str, DataType)]) -> Fields {
    let common = [
        ("kind", DataType::Utf8View),
        ("format_version", DataType::Int32),
        ("rows", DataType::Int64),
        ("skipped_rows", DataType::Int64),
        ("features", DataType::Int64),
    ];
    let last = [("options", DataType::Utf8View), ("payload", DataType::BinaryView)];
    common
        .iter()
        .chain(own)
        .chain(&last)
        .map(|(name, data_type)| Field::new(*name, data_type.clone(), true))
        .collect()
}

/// What goes into a fitted value, in the order of [`fitted_fields`].
pub struct Fitted<'a> {
    pub kind: &'a str,
    pub rows: u64,
    pub skipped_rows: u64,
    pub features: u32,
    pub own: Vec<ScalarValue>,
    pub options: serde_json::Value,
    pub sections: &'a [&'a [u8]],
}

impl Fitted<'_> {
    pub fn into_value(self, fields: &Fields) -> Result<ScalarValue> {
        let start = [&SIGNATURE[..], &FORMAT_VERSION.to_le_bytes()].concat();
        let payload = sealed(join_sections(join_sections(start, &[self.kind.as_bytes()]), self.sections))?;

        let common = [
            ScalarValue::Utf8View(Some(self.kind.to_owned())),
            FORMAT_VERSION.cast_signed().into(),
            self.rows.cast_signed().into(),
            self.skipped_rows.cast_signed().into(),
            i64::from(self.features).into(),
        ];
        let readable =
            common.into_iter().chain(self.own).chain([ScalarValue::Utf8View(Some(self.options.to_string()))]);
        let mut columns: Vec<ArrayRef> = readable.map(one_cell).collect::<Result<_>>()?;
        columns.push(view_of(payload)?);
        Ok(ScalarValue::Struct(Arc::new(StructArray::try_new(fields.clone(), columns, None)?)))
    }
}

/// Ends a payload with its checksum.
pub fn sealed(mut body: Vec<u8>) -> Result<Buffer> {
    body.extend(xxh3_64(&body).to_le_bytes());
    if body.len() > MAX_PAYLOAD_BYTES {
        return exec_err!(
            "the result takes {} bytes, past the limit of 2 GiB; use fewer features",
            body.len()
        );
    }
    Ok(Buffer::from_vec(body))
}

/// A payload's checksum, as 16 hexadecimal digits.
pub fn checksum(payload: &[u8]) -> String {
    format!("{:016x}", payload.last_chunk().map_or(0, |checksum| u64::from_le_bytes(*checksum)))
}

/// A column of one payload, which shares its memory.
pub fn view_of(payload: Buffer) -> Result<ArrayRef> {
    let mut payloads = BinaryViewBuilder::with_capacity(1);
    let length = payload.len() as u32;
    let block = payloads.append_block(payload);
    payloads.try_append_view(block, 0, length)?;
    Ok(Arc::new(payloads.finish()))
}

/// A column of one fitted value of `data_type`, whose fields other than the payload are NULL.
pub fn payload_cell(data_type: &DataType, payload: Buffer) -> Result<ArrayRef> {
    let DataType::Struct(fields) = data_type else { return Err(damaged()) };
    let mut columns: Vec<_> = fields.iter().map(|field| new_null_array(field.data_type(), 1)).collect();
    columns.pop();
    columns.push(view_of(payload)?);
    Ok(Arc::new(StructArray::try_new(fields.clone(), columns, None)?))
}

/// An array of one value, without the spare block that a view builder allocates.
fn one_cell(value: ScalarValue) -> Result<ArrayRef> {
    use datafusion::arrow::array::AsArray;
    let array = value.to_array()?;
    Ok(array.as_string_view_opt().map(|texts| Arc::new(texts.gc()) as ArrayRef).unwrap_or(array))
}
