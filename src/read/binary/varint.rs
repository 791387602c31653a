//! Whole numbers in base 128, lowest digit first, as Avro, ORC, Protocol Buffers and Snappy write them.

use std::io::Read;

use super::fault::Fault;

pub fn unsigned(input: &mut impl Read) -> Result<u64, Fault> {
    let mut number = 0;
    for shift in (0..u64::BITS).step_by(7) {
        let mut byte = [0];
        input.read_exact(&mut byte)?;
        number |= u64::from(byte[0] & 0x7f) << shift;
        if byte[0] < 0x80 {
            return Ok(number);
        }
    }
    Err(Fault::damaged("a number is too long"))
}

/// The lowest bit is the sign.
pub fn zigzag(input: &mut impl Read) -> Result<i64, Fault> {
    unsigned(input).map(|number| (number >> 1).cast_signed() ^ -(number & 1).cast_signed())
}
