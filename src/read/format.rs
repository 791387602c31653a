//! A file's format, known by its content.

use std::io::Read;

use datafusion::common::{Result, exec_err};

use super::files::{InputFile, Sample, SampleSize};
use super::sparse::{libffm, libsvm, vowpal_wabbit};
use super::{arff, json};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Arff,
    Arrow,
    Avro,
    Csv,
    Json,
    Libffm,
    Libsvm,
    Orc,
    Parquet,
    VowpalWabbit,
}

/// First bytes of formats that people try, with what to do instead.
const UNSUPPORTED: &[(&[u8], &str)] = &[
    (b"\xd0\xcf\x11\xe0", "an Excel workbook; save the sheet as CSV"),
    (b"\xff\xfe\0\0", "UTF-32 text; save it as UTF-8"),
    (b"\0\0\xfe\xff", "UTF-32 text; save it as UTF-8"),
    (b"FEA1\0", "a Feather file of version 1; write it again with pyarrow or pandas"),
    (b"SEQ\x06", "a Hadoop sequence file; convert it to Parquet"),
    (b"RCF\x01", "a Hive RCFile; convert it to Parquet or ORC"),
    (b"PARE\x15", "an encrypted Parquet file; decrypt it first"),
    (b"%PDF-", "a PDF document; export the table as CSV"),
    (b"<!DOCTYPE ", "a web page; download the data file itself"),
    (b"<!doctype ", "a web page; download the data file itself"),
    (b"<html", "a web page; download the data file itself"),
    (b"<?xml ", "an XML document; export the table as CSV"),
    (b"version https://git-lfs", "a Git LFS pointer; fetch the data with `git lfs pull`"),
];

/// A file that ends within these would pass for a header, so its extension decides.
const MAGIC_BYTES: &[(&[u8], &str)] = &[
    (b"ORC", ".orc"),
    (b"Obj", ".avro"),
    (b"ARROW1", ".arrow"),
    (b"ARROW1", ".feather"),
    (b"PAR1", ".parquet"),
];

impl Format {
    /// `None` for a file with nothing in it.
    pub fn of(file: &InputFile) -> Result<Option<Self>> {
        let first_bytes = file.first_bytes(32).unwrap_or_default();
        if let Some(format) = Self::of_binary(file, &first_bytes)? {
            return Ok(Some(format));
        }
        let is_cut_off = |(magic, extension): &(&[u8], &str)| {
            !first_bytes.is_empty() && magic.starts_with(&first_bytes) && file.name.ends_with(extension)
        };
        if MAGIC_BYTES.iter().any(is_cut_off) {
            return exec_err!(
                "'{}' is cut off after {} bytes; get the file again",
                file.name,
                first_bytes.len()
            );
        }
        if let Some((_, what)) = UNSUPPORTED.iter().find(|(magic, _)| first_bytes.starts_with(magic)) {
            return exec_err!("'{}' is {what}", file.name);
        }
        let sample = Sample::take(file, SampleSize::minimal(), None)?;
        let text = sample.head[sample.start()..].trim_ascii_start();
        if is_binary(&text[..text.len().min(1024)]) {
            return exec_err!(
                "'{}' holds binary data that is not Parquet, ORC, Avro or Arrow; it is damaged, or needs unpacking or converting",
                file.name
            );
        }
        Ok(match text {
            _ if sample.is_blank() => None,
            text if json::looks_like(text) => Some(Self::Json),
            text if libsvm::looks_like(text) => Some(Self::Libsvm),
            text if libffm::looks_like(text) => Some(Self::Libffm),
            text if arff::looks_like(text) => Some(Self::Arff),
            text if vowpal_wabbit::looks_like(&file.name, text) => Some(Self::VowpalWabbit),
            _ => Some(Self::Csv),
        })
    }

    /// A text file may start with the same letters as Parquet or ORC.
    fn of_binary(file: &InputFile, first_bytes: &[u8]) -> Result<Option<Self>> {
        let ends_as_orc = || {
            let (mut end, mut stored) = (Vec::new(), file.slice(file.size.saturating_sub(4), file.size)?);
            stored.read_to_end(&mut end).map_err(|error| file.unreadable(error))?;
            // The last byte is the length of the postscript, which is more than that of a line break.
            Result::<_>::Ok(matches!(end[..], [b'O', b'R', b'C', 0x0e..=0xff]))
        };
        Ok(match first_bytes {
            [b'P', b'A', b'R', b'1', ..] if first_bytes.iter().any(|byte| matches!(byte, 0..=8 | 0x15)) => {
                Some(Self::Parquet)
            }
            [b'O', b'R', b'C', rest @ ..] if rest.contains(&0) || ends_as_orc()? => Some(Self::Orc),
            [b'O', b'b', b'j', 1, ..] => Some(Self::Avro),
            [b'A', b'R', b'R', b'O', b'W', b'1', 0, ..] | [0xff, 0xff, 0xff, 0xff, ..] => Some(Self::Arrow),
            _ => None,
        })
    }

    pub fn is_text(self) -> bool {
        matches!(self, Self::Arff | Self::Csv | Self::Json | Self::Libffm | Self::Libsvm | Self::VowpalWabbit)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Arff => "ARFF",
            Self::Arrow => "Arrow",
            Self::Avro => "Avro",
            Self::Csv => "CSV",
            Self::Json => "JSON",
            Self::Libffm => "libffm",
            Self::Libsvm => "LIBSVM",
            Self::Orc => "ORC",
            Self::Parquet => "Parquet",
            Self::VowpalWabbit => "Vowpal Wabbit",
        }
    }

    pub fn function(self) -> &'static str {
        match self {
            Self::Arff => "read_arff",
            Self::Arrow => "read_arrow",
            Self::Avro => "read_avro",
            Self::Csv => "read_csv",
            Self::Json => "read_json",
            Self::Libffm => "read_libffm",
            Self::Libsvm => "read_libsvm",
            Self::Orc => "read_orc",
            Self::Parquet => "read_parquet",
            Self::VowpalWabbit => "read_vw",
        }
    }
}

/// Whether more than a few bytes are control characters. Hive's text has the bytes from 2 to 8 within nested values.
fn is_binary(start: &[u8]) -> bool {
    let count = |is_control: fn(&&u8) -> bool| start.iter().filter(is_control).count();
    let (nesting, others) =
        (count(|byte| matches!(byte, 2..=8)), count(|byte| matches!(byte, 0 | 0x0e..=0x19)));
    let is_hive = others == 0 && start.contains(&1);
    !is_hive && (nesting + others) * 32 > start.len()
}
