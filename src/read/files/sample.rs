//! The part of a text file that detection looks at.

use std::io::Read;
use std::ops::Range;

use datafusion::common::Result;
use encoding_rs::{Encoding, UTF_8};
use memchr::{memchr2, memchr2_iter, memrchr2};

use super::concurrent::{THREADS, map_files};
use super::encoding;
use super::input_file::InputFile;

/// Input up to this size is typed from all its rows.
const WHOLE_BYTES: u64 = 32 << 20;
/// What is sampled of larger input that allows seeking: half from its start, and half in fragments.
const PARTIAL_BYTES: u64 = 4 << 20;
const MIN_BYTES_PER_FILE: u64 = 256 << 10;
/// The start of a file is read until it has this many lines, however long they are.
const MIN_LINE_BREAKS: usize = 8;
const FRAGMENT_BYTES: u64 = 32 << 10;

/// How much of each file to read.
#[derive(Clone, Copy, Debug)]
pub struct SampleSize {
    whole: u64,
    partial: u64,
}

impl SampleSize {
    pub fn for_files(files: &[InputFile]) -> Self {
        let share = |bytes: u64| (bytes / files.len().max(1) as u64).max(MIN_BYTES_PER_FILE);
        let is_small = files.iter().map(|file| file.size).sum::<u64>() <= WHOLE_BYTES;
        Self { whole: if is_small { WHOLE_BYTES } else { share(WHOLE_BYTES) }, partial: share(PARTIAL_BYTES) }
    }

    /// Enough to tell the format and the encoding.
    pub fn minimal() -> Self {
        Self { whole: 64 << 10, partial: 64 << 10 }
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
    /// Runs of lines from even steps through the rest of the file, each with its offset.
    /// The last one ends the file.
    pub fragments: Vec<(u64, Vec<u8>)>,
}

impl Sample {
    /// Each file with its sample, in order. Remote files are sampled several at a time.
    pub fn of_each<'a>(
        files: &'a [InputFile],
        size: SampleSize,
        given: Option<&'static Encoding>,
    ) -> impl Iterator<Item = Result<(&'a InputFile, Self)>> {
        let at_once = if files.iter().any(InputFile::needs_requests) { THREADS } else { 1 };
        files.chunks(at_once).flat_map(move |files| {
            match map_files(files, |file| Self::take(file, size, given)) {
                Ok(samples) => files.iter().zip(samples).map(Ok).collect(),
                Err(error) => vec![Err(error)],
            }
        })
    }

    pub fn take(file: &InputFile, size: SampleSize, given: Option<&'static Encoding>) -> Result<Self> {
        let partial = !file.is_compressed() && file.size > size.whole;
        let (mut head, is_complete) = head(file, if partial { size.partial / 2 } else { size.whole + 1 })?;
        let fragment_count = if partial && !is_complete { size.partial / 2 / FRAGMENT_BYTES } else { 0 };
        let mut fragments = fragments(file, head.len() as u64, fragment_count)?;

        let declared = Encoding::for_bom(&head).map(|(encoding, _)| encoding);
        let known = declared.or(given).or_else(|| encoding::from_first_bytes(&head));
        let encoding = known.unwrap_or_else(|| {
            let end = if is_complete { head.len() } else { head.iter().rposition(u8::is_ascii).unwrap_or(0) };
            encoding::guess(fragments.iter().map(|(_, fragment)| &fragment[..]).chain([&head[..end]]))
        });
        if encoding != UTF_8 {
            let convert =
                |bytes: &[u8]| encoding.decode_without_bom_handling(bytes).0.into_owned().into_bytes();
            head = convert(&head);
            fragments.retain(|_| encoding.is_single_byte());
            fragments.iter_mut().for_each(|(_, fragment)| *fragment = convert(fragment));
        }
        Ok(Self {
            encoding,
            encoding_is_guess: known.is_none() && encoding != UTF_8,
            head,
            is_complete,
            fragments,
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
        let line_breaks = memchr2_iter(b'\n', b'\r', &head).take(MIN_LINE_BREAKS).count();
        match outcome {
            Err(error) if line_breaks == 0 => return Err(file.unreadable(error)),
            // Other damage is left for the scan, which reports it with its line.
            Err(_) => return Ok((head, false)),
            Ok(_) if (head.len() as u64) < bytes => return Ok((head, true)),
            Ok(_) if line_breaks == MIN_LINE_BREAKS || bytes >= WHOLE_BYTES => return Ok((head, false)),
            Ok(_) => bytes *= 2,
        }
    }
}

fn fragments(file: &InputFile, from: u64, count: u64) -> Result<Vec<(u64, Vec<u8>)>> {
    let last = file.size.saturating_sub(FRAGMENT_BYTES);
    let offsets = (1..=count).map(|fragment| last - last.saturating_sub(from) / count * (count - fragment));
    let ranges: Vec<_> = offsets.map(|offset| offset..offset + FRAGMENT_BYTES).collect();
    let read = file.read_ranges(&ranges).map_err(|error| file.unreadable(error))?;
    let mut fragments = Vec::new();
    for ((fragment, Range { start: offset, .. }), bytes) in (1..).zip(ranges).zip(read) {
        let start = memchr2(b'\n', b'\r', &bytes).map_or(bytes.len(), |end| end + 1);
        let end = if fragment == count {
            bytes.len()
        } else {
            memrchr2(b'\n', b'\r', &bytes).map_or(start, |end| end + 1)
        };
        fragments.push((offset + start as u64, bytes[start..end].to_vec()));
    }
    Ok(fragments)
}
