//! Adds up a stream of lengths in ORC's run length encodings, versions 1 and 2.

use std::io::Read;

use crate::read::binary::fault::Fault;
use crate::read::binary::varint;

/// The widths in bits that a header's 5 bits stand for.
const WIDTHS: [usize; 32] = [
    1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24, 26, 28, 30, 32,
    40, 48, 56, 64,
];

#[derive(Default)]
pub struct Totals {
    pub count: u64,
    /// A negative length counts as a huge one.
    pub sum: u64,
}

impl Totals {
    fn add(&mut self, length: u64) {
        (self.count, self.sum) = (self.count + 1, self.sum.saturating_add(length));
    }

    fn add_run(&mut self, first: u64, step: i64, count: usize) {
        (0..count as i64)
            .for_each(|position| self.add(first.wrapping_add_signed(step.wrapping_mul(position))));
    }
}

pub fn totals(mut stream: &[u8], is_version_2: bool) -> Result<Totals, Fault> {
    let mut totals = Totals::default();
    while !stream.is_empty() {
        if is_version_2 {
            run_of_version_2(&mut stream, &mut totals)
        } else {
            run_of_version_1(&mut stream, &mut totals)
        }?;
    }
    Ok(totals)
}

fn run_of_version_1(stream: &mut &[u8], totals: &mut Totals) -> Result<(), Fault> {
    match byte(stream)? {
        count @ ..0x80 => {
            let step = i64::from(byte(stream)? as i8);
            totals.add_run(varint::unsigned(stream)?, step, count + 3);
        }
        literals => {
            for _ in literals..0x100 {
                totals.add(varint::unsigned(stream)?);
            }
        }
    }
    Ok(())
}

fn run_of_version_2(stream: &mut &[u8], totals: &mut Totals) -> Result<(), Fault> {
    const SHORT_REPEAT: usize = 0;
    const DIRECT: usize = 1;
    const PATCHED_BASE: usize = 2;
    let header = byte(stream)?;
    if header >> 6 == SHORT_REPEAT {
        return unpack(stream, 1, 8 * ((header >> 3) + 1), |length| {
            totals.add_run(length, 0, (header & 7) + 3)
        });
    }
    let (width_code, count) = (header >> 1 & 31, ((header & 1) << 8 | byte(stream)?) + 1);
    let width = WIDTHS[width_code];
    match header >> 6 {
        DIRECT => unpack(stream, count, width, |length| totals.add(length)),
        PATCHED_BASE => {
            let (third, fourth, mut base) = (byte(stream)?, byte(stream)?, 0);
            // The base's highest bit is its sign.
            let base_width = 8 * ((third >> 5) + 1);
            unpack(stream, 1, base_width, |value| {
                base = if value >> (base_width - 1) == 0 { value } else { u64::MAX }
            })?;
            unpack(stream, count, width, |value| totals.add(base.saturating_add(value)))?;
            // A patch is the gap to its value, and then that value's high bits.
            let high_width = WIDTHS[third & 31];
            let patch_width = WIDTHS.into_iter().find(|&patch| patch > high_width + (fourth >> 5));
            unpack(
                stream,
                fourth & 31,
                patch_width.ok_or_else(|| Fault::damaged("a patch is too wide"))?,
                |patch| {
                    let high = u128::from(patch & ((1 << high_width) - 1)) << width;
                    totals.sum = totals.sum.saturating_add(u64::try_from(high).unwrap_or(u64::MAX));
                },
            )
        }
        _ => {
            let (first, step) = (varint::unsigned(stream)?, varint::zigzag(stream)?);
            if width_code == 0 {
                totals.add_run(first, step, count);
                return Ok(());
            }
            totals.add_run(first, step, 2);
            let mut length = first.wrapping_add_signed(step);
            unpack(stream, count.saturating_sub(2), width, |change| {
                length = if step < 0 { length.wrapping_sub(change) } else { length.wrapping_add(change) };
                totals.add(length);
            })
        }
    }
}

fn byte(stream: &mut &[u8]) -> Result<usize, Fault> {
    let mut byte = [0];
    stream.read_exact(&mut byte)?;
    Ok(byte[0].into())
}

/// Takes `count` numbers of `width` bits each, highest bit first, up to the end of a byte.
fn unpack(stream: &mut &[u8], count: usize, width: usize, mut visit: impl FnMut(u64)) -> Result<(), Fault> {
    let bytes =
        stream.split_off(..(count * width).div_ceil(8)).ok_or_else(|| Fault::damaged("a run is cut off"))?;
    let (mut bytes, mut held, mut bits) = (bytes.iter(), 0u128, 0);
    for _ in 0..count {
        while bits < width {
            (held, bits) = (held << 8 | u128::from(bytes.next().copied().unwrap_or(0)), bits + 8);
        }
        bits -= width;
        visit((held >> bits) as u64 & u64::MAX >> (64 - width));
    }
    Ok(())
}
