//! Compression, known by a file's first bytes.

use std::io::{self, BufRead, BufReader, Read};

use flate2::CrcReader;
use flate2::bufread::{GzDecoder, ZlibDecoder};
use zip::{CompressionMethod, ZipArchive};

use super::slice::{Input, Slice};

const BUFFER_BYTES: usize = 128 << 10;
/// The window of `zstd --long=31`, which is the longest. The decoder's own limit is 2^27 bytes.
const MAX_ZSTD_WINDOW_LOG: u32 = if usize::BITS == 64 { 31 } else { 30 };

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Compression {
    None,
    Gzip,
    /// Hadoop's `.deflate`.
    Zlib,
    Bzip2,
    Xz,
    Zstd,
    Zip,
}

impl Compression {
    pub fn of(first_bytes: &[u8]) -> Self {
        match first_bytes {
            [0x1f, 0x8b, ..] => Self::Gzip,
            // The headers of the other compression levels could be text.
            [0x78, 0x9c, ..] => Self::Zlib,
            [b'B', b'Z', b'h', b'1'..=b'9', 0x31, 0x41, 0x59, ..]
            | [b'B', b'Z', b'h', b'1'..=b'9', 0x17, 0x72, 0x45, ..] => Self::Bzip2,
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Self::Xz,
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Self::Zstd,
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => Self::Zip,
            _ => Self::None,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Gzip => "gzip",
            Self::Zlib => "zlib",
            Self::Bzip2 => "bzip2",
            Self::Xz => "xz",
            Self::Zstd => "zstd",
            Self::Zip => "zip",
        }
    }

    pub fn decompress(self, stored: Slice) -> io::Result<Input> {
        let buffered = |stored| BufReader::with_capacity(BUFFER_BYTES, stored);
        let decoder: Input = match self {
            Self::None => return Ok(Box::new(stored)),
            Self::Gzip => Members::boxed(buffered(stored), GzDecoder::new, GzDecoder::into_inner),
            Self::Zlib => Members::boxed(buffered(stored), ZlibDecoder::new, ZlibDecoder::into_inner),
            Self::Bzip2 => Box::new(bzip2::bufread::MultiBzDecoder::new(buffered(stored))),
            Self::Xz => Box::new(liblzma::bufread::XzDecoder::new_multi_decoder(buffered(stored))),
            Self::Zstd => {
                let mut decoder = zstd::Decoder::with_buffer(buffered(stored))?;
                decoder.window_log_max(MAX_ZSTD_WINDOW_LOG)?;
                Box::new(decoder)
            }
            Self::Zip => only_file_in_zip(stored)?,
        };
        Ok(Box::new(WithErrorHint { decoder, compression: self }))
    }

    fn damaged(self, cause: impl std::fmt::Display) -> io::Error {
        io::Error::other(format!(
            "the {} data is cut off or damaged ({cause}); get the file again",
            self.name()
        ))
    }
}

/// Compressed streams one after another. Zeros may follow each, as on a tape or in a block of fixed size.
struct Members<D> {
    current: Option<D>,
    open: fn(BufReader<Slice>) -> D,
    close: fn(D) -> BufReader<Slice>,
}

impl<D: Read + Send + 'static> Members<D> {
    fn boxed(
        stored: BufReader<Slice>,
        open: fn(BufReader<Slice>) -> D,
        close: fn(D) -> BufReader<Slice>,
    ) -> Input {
        Box::new(Self { current: Some(open(stored)), open, close })
    }
}

impl<D: Read> Read for Members<D> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.current {
            let count = member.read(buffer)?;
            if count > 0 || buffer.is_empty() {
                return Ok(count);
            }
            let Some(mut rest) = self.current.take().map(self.close) else { break };
            while let zeros @ 1.. = rest.fill_buf()?.iter().take_while(|&&byte| byte == 0).count() {
                rest.consume(zeros);
            }
            self.current = (!rest.fill_buf()?.is_empty()).then(|| (self.open)(rest));
        }
        Ok(0)
    }
}

/// Adds the likely cause and the fix to a decoder's errors.
struct WithErrorHint {
    decoder: Input,
    compression: Compression,
}

impl Read for WithErrorHint {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.decoder.read(buffer).map_err(|error| self.compression.damaged(error))
    }
}

/// The `zip` crate's own reader borrows its archive, so it cannot be handed on as a stream.
fn only_file_in_zip(stored: Slice) -> io::Result<Input> {
    let damaged = |error| Compression::Zip.damaged(error);
    let mut archive = ZipArchive::new(stored.clone().reporting_to(None)).map_err(damaged)?;
    let mut files = Vec::new();
    for (index, name) in archive.file_names().enumerate() {
        let name = name.map_err(damaged)?;
        if name == "[Content_Types].xml" || name == "mimetype" {
            return Err(io::Error::other("it is a spreadsheet or document; save the sheet as CSV"));
        }
        if !(name.ends_with('/') || name.starts_with("__MACOSX/") || name.ends_with(".DS_Store")) {
            files.push(index);
        }
    }
    let [index] = files[..] else {
        let count = files.len();
        return Err(io::Error::other(format!("the zip holds {count} files, not one; unpack it first")));
    };
    let entry = archive.by_index_raw(index).map_err(damaged)?;
    let start = entry.data_start().ok_or_else(|| Compression::Zip.damaged("an entry has no data"))?;
    let data = stored.starting_at(start).take(entry.compressed_size());
    let content: Input = match entry.compression() {
        _ if entry.encrypted() => return Err(io::Error::other("the zip has a password; unpack it first")),
        CompressionMethod::STORE => Box::new(data),
        CompressionMethod::DEFLATE => Box::new(flate2::read::DeflateDecoder::new(data)),
        method => return Err(io::Error::other(format!("the zip uses the method {method}; unpack it first"))),
    };
    Ok(Box::new(WithChecksum { content: CrcReader::new(content), checksum: entry.crc32() }))
}

struct WithChecksum {
    content: CrcReader<Input>,
    checksum: u32,
}

impl Read for WithChecksum {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.content.read(buffer)?;
        if count == 0 && !buffer.is_empty() && self.content.crc().sum() != self.checksum {
            return Err(io::Error::other("wrong checksum"));
        }
        Ok(count)
    }
}
