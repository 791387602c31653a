//! Character encodings: telling them apart, and converting to UTF-8.

use std::io::{self, BufRead, BufReader, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, REPLACEMENT, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::slice::Input;

pub const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();
const BUFFER_BYTES: usize = 64 << 10;

/// Takes the labels of the WHATWG Encoding Standard, also with `_` for `-` or a spare hyphen.
pub fn encoding_named(name: &str) -> Option<&'static Encoding> {
    let spellings =
        [name.to_owned(), name.replace('_', "-"), name.replace('-', ""), name.replace("utf", "utf-")];
    let found = spellings.iter().find_map(|label| Encoding::for_label(label.as_bytes()));
    found.filter(|&encoding| encoding != REPLACEMENT)
}

/// The encoding that a byte-order mark declares, or UTF-16 where every other byte is zero.
pub fn from_first_bytes(head: &[u8]) -> Option<&'static Encoding> {
    if let Some((encoding, _)) = Encoding::for_bom(head) {
        return Some(encoding);
    }
    let pairs = head[..head.len().min(1024)].as_chunks::<2>().0;
    let zeros = |side: usize| pairs.iter().filter(|pair| pair[side] == 0).count();
    match (zeros(0), zeros(1)) {
        (first, second) if second * 2 > pairs.len() && first * 8 < second => Some(UTF_16LE),
        (first, second) if first * 2 > pairs.len() && second * 8 < first => Some(UTF_16BE),
        _ => None,
    }
}

/// Tells UTF-8 from Windows-1252. Text that is mostly good UTF-8 stays so, and fails at its bad line.
pub fn guess<'a>(parts: impl Iterator<Item = &'a [u8]> + Clone) -> &'static Encoding {
    if parts.clone().all(|part| simdutf8::basic::from_utf8(part).is_ok()) {
        return UTF_8;
    }
    let (mut good, mut bad) = (0, 0);
    for chunk in parts.flat_map(<[u8]>::utf8_chunks) {
        good += chunk.valid().bytes().filter(|&byte| byte >= 0xc0).count();
        bad += usize::from(!chunk.invalid().is_empty());
    }
    if good >= bad { UTF_8 } else { WINDOWS_1252 }
}

/// Converts a stream, keeping its byte-order mark. Malformed input is an error, never a U+FFFD.
pub fn to_utf8(input: Input, encoding: &'static Encoding) -> Input {
    if encoding == UTF_8 {
        return input;
    }
    Box::new(Converter {
        input: BufReader::with_capacity(BUFFER_BYTES, input),
        decoder: encoding.new_decoder_without_bom_handling(),
        output: io::Cursor::default(),
        state: State::Reading,
    })
}

enum State {
    Reading,
    Ended,
    Malformed,
}

struct Converter {
    input: BufReader<Input>,
    decoder: Decoder,
    output: io::Cursor<Vec<u8>>,
    state: State,
}

impl Converter {
    fn convert_more(&mut self) -> io::Result<()> {
        let bytes = self.input.fill_buf()?;
        let is_last = bytes.is_empty();
        let output = self.output.get_mut();
        output.resize(BUFFER_BYTES, 0);
        let (result, read, written) = self.decoder.decode_to_utf8_without_replacement(bytes, output, is_last);
        output.truncate(written);
        self.output.set_position(0);
        self.input.consume(read);
        self.state = match result {
            DecoderResult::Malformed(..) => State::Malformed,
            DecoderResult::InputEmpty if is_last => State::Ended,
            _ => State::Reading,
        };
        Ok(())
    }
}

impl Read for Converter {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.output.fill_buf()?.is_empty() {
            match self.state {
                State::Reading => self.convert_more()?,
                State::Ended => break,
                State::Malformed => {
                    return Err(io::Error::other(format!(
                        "the text is not valid {}; the file is cut off, or needs another `encoding` option",
                        self.decoder.encoding().name()
                    )));
                }
            }
        }
        self.output.read(buffer)
    }
}
