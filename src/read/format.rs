//! A file's format, known by its content.

use datafusion::common::{Result, exec_err};

use super::files::{InputFile, Sample, SampleSize};
use super::{json, libsvm};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Csv,
    Json,
    Libsvm,
    Parquet,
}

/// First bytes of formats that people try, with what to do instead.
const UNSUPPORTED: &[(&[u8], &str)] = &[
    (b"\xd0\xcf\x11\xe0", "an Excel workbook; save the sheet as CSV"),
    (b"\xff\xfe\0\0", "UTF-32 text; save it as UTF-8"),
    (b"\0\0\xfe\xff", "UTF-32 text; save it as UTF-8"),
    (b"ARROW1\0", "an Arrow file; use CREATE EXTERNAL TABLE ... STORED AS ARROW"),
    (b"Obj\x01", "an Avro file; convert it to Parquet"),
    (b"PARE\x15", "an encrypted Parquet file; decrypt it first"),
    (b"%PDF-", "a PDF document; export the table as CSV"),
    (b"<!DOCTYPE ", "a web page; download the data file itself"),
    (b"<!doctype ", "a web page; download the data file itself"),
    (b"<html", "a web page; download the data file itself"),
    (b"<?xml ", "an XML document; export the table as CSV"),
    (b"version https://git-lfs", "a Git LFS pointer; fetch the data with `git lfs pull`"),
];

impl Format {
    /// `None` for a file with nothing in it.
    pub fn of(file: &InputFile) -> Result<Option<Self>> {
        let first_bytes = file.first_bytes(32).unwrap_or_default();
        // A text file may start with the same four letters.
        if first_bytes.starts_with(b"PAR1") && first_bytes.iter().any(|byte| matches!(byte, 0..=8 | 0x15)) {
            return Ok(Some(Self::Parquet));
        }
        if let Some((_, what)) = UNSUPPORTED.iter().find(|(magic, _)| first_bytes.starts_with(magic)) {
            return exec_err!("'{}' is {what}", file.name);
        }
        let sample = Sample::take(file, SampleSize::minimal(), None)?;
        let text = sample.head[sample.start()..].trim_ascii_start();
        let start = &text[..text.len().min(1024)];
        if start.iter().filter(|byte| matches!(byte, 0 | 2..=8 | 0x0e..=0x19)).count() * 32 > start.len() {
            return exec_err!(
                "'{}' holds binary data, not CSV, JSON, LIBSVM or Parquet; unpack or convert it first",
                file.name
            );
        }
        Ok(match text {
            _ if sample.is_blank() => None,
            text if json::looks_like(text) => Some(Self::Json),
            text if libsvm::looks_like(text) => Some(Self::Libsvm),
            _ => Some(Self::Csv),
        })
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Csv => "CSV",
            Self::Json => "JSON",
            Self::Libsvm => "LIBSVM",
            Self::Parquet => "Parquet",
        }
    }

    pub fn function(self) -> &'static str {
        match self {
            Self::Csv => "read_csv",
            Self::Json => "read_json",
            Self::Libsvm => "read_libsvm",
            Self::Parquet => "read_parquet",
        }
    }
}
