//! The part of a text file that detection looks at.

use std::io::Read;

use datafusion::common::Result;
use encoding_rs::{Encoding, UTF_8};
use memchr::{memchr2, memchr2_iter, memrchr2};

use super::{InputFile, encoding};

/// Input up to this size is typed from all its rows.
const WHOLE_BYTES: u64 = 32 << 20;
/// What is read of larger input that can be read at any place.
const SPREAD_BYTES: u64 = 4 << 20;
const LEAST_BYTES_PER_FILE: u64 = 256 << 10;
const LEAST_LINE_BREAKS: usize = 8;
const SPOT_BYTES: u64 = 32 << 10;

/// How much of each file to read.
#[derive(Clone, Copy, Debug)]
pub struct SampleSize {
    whole: u64,
    spread: u64,
}

impl SampleSize {
    pub fn for_files(files: &[InputFile]) -> Self {
        let share = |bytes: u64| (bytes / files.len().max(1) as u64).max(LEAST_BYTES_PER_FILE);
        let is_small = files.iter().map(|file| file.size).sum::<u64>() <= WHOLE_BYTES;
        Self { whole: if is_small { WHOLE_BYTES } else { share(WHOLE_BYTES) }, spread: share(SPREAD_BYTES) }
    }

    /// Enough to tell the format and the encoding.
    pub fn glance() -> Self {
        Self { whole: 64 << 10, spread: 64 << 10 }
    }
}

/// Text in UTF-8, though not checked to be valid.
pub struct Sample {
    pub encoding: &'static Encoding,
    /// The encoding is a code page that nothing in the file declares.
    pub encoding_is_guess: bool,
    /// The start of the file. Unless it is complete, it may end within a row.
    pub head: Vec<u8>,
    pub is_complete: bool,
    /// Runs of lines from places spread over the rest of the file, each with its offset.
    /// The last one ends the file.
    pub spots: Vec<(u64, Vec<u8>)>,
}

impl Sample {
    pub fn take(file: &InputFile, size: SampleSize, given: Option<&'static Encoding>) -> Result<Self> {
        let spread = !file.is_compressed() && file.size > size.whole;
        let (mut head, is_complete) = head(file, if spread { size.spread / 2 } else { size.whole + 1 })?;
        let spot_count = if spread && !is_complete { size.spread / 2 / SPOT_BYTES } else { 0 };
        let mut spots = spots(file, head.len() as u64, spot_count)?;

        let declared = Encoding::for_bom(&head).map(|(encoding, _)| encoding);
        let known = declared.or(given).or_else(|| encoding::evident(&head));
        let encoding = known.unwrap_or_else(|| {
            let end = if is_complete { head.len() } else { head.iter().rposition(u8::is_ascii).unwrap_or(0) };
            encoding::guess(spots.iter().map(|(_, spot)| &spot[..]).chain([&head[..end]]))
        });
        if encoding != UTF_8 {
            let convert =
                |bytes: &[u8]| encoding.decode_without_bom_handling(bytes).0.into_owned().into_bytes();
            head = convert(&head);
            spots.retain(|_| encoding.is_single_byte());
            spots.iter_mut().for_each(|(_, spot)| *spot = convert(spot));
        }
        Ok(Self {
            encoding,
            encoding_is_guess: known.is_none() && encoding != UTF_8,
            head,
            is_complete,
            spots,
        })
    }

    /// Where the text starts, after any byte-order marks.
    pub fn start(&self) -> usize {
        let mark = encoding::BYTE_ORDER_MARK;
        self.head.chunks(mark.len()).take_while(|&bytes| bytes == mark).count() * mark.len()
    }

    pub fn is_blank(&self) -> bool {
        self.is_complete && self.head[self.start()..].trim_ascii().is_empty()
    }

    pub fn encoding_note(&self, file: &InputFile) -> Option<String> {
        self.encoding_is_guess.then(|| {
            format!(
                "'{}' is not UTF-8, and was read as Windows-1252; if letters look wrong, name its code page, \
                 as in {{encoding: 'windows-1250'}}",
                file.name
            )
        })
    }
}

/// At least `bytes`, and more if the lines are very long. Also says whether that is all.
fn head(file: &InputFile, mut bytes: u64) -> Result<(Vec<u8>, bool)> {
    let mut content = file.content(None)?;
    let mut head = Vec::with_capacity(bytes.min(file.size) as usize);
    loop {
        let outcome = (&mut content).take(bytes - head.len() as u64).read_to_end(&mut head);
        let line_breaks = memchr2_iter(b'\n', b'\r', &head).take(LEAST_LINE_BREAKS).count();
        match outcome {
            Err(error) if line_breaks == 0 => return Err(file.unreadable(error)),
            // Other damage is left for the scan, which reports it with its line.
            Err(_) => return Ok((head, false)),
            Ok(_) if (head.len() as u64) < bytes => return Ok((head, true)),
            Ok(_) if line_breaks == LEAST_LINE_BREAKS || bytes >= WHOLE_BYTES => return Ok((head, false)),
            Ok(_) => bytes *= 2,
        }
    }
}

fn spots(file: &InputFile, from: u64, count: u64) -> Result<Vec<(u64, Vec<u8>)>> {
    let whole = file.slice(0, file.size)?;
    let last = file.size.saturating_sub(SPOT_BYTES);
    let mut spots = Vec::new();
    for spot in 1..=count {
        let offset = last - last.saturating_sub(from) / count * (count - spot);
        let mut bytes = vec![0; SPOT_BYTES as usize];
        whole.starting_at(offset).read_exact(&mut bytes).map_err(|error| file.unreadable(error))?;
        let start = memchr2(b'\n', b'\r', &bytes).map_or(bytes.len(), |end| end + 1);
        let end = if spot == count {
            bytes.len()
        } else {
            memrchr2(b'\n', b'\r', &bytes).map_or(start, |end| end + 1)
        };
        spots.push((offset + start as u64, bytes[start..end].to_vec()));
    }
    Ok(spots)
}
