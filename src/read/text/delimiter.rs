//! What stands between two cells.

use std::fmt;

const MAX_DELIMITER_BYTES: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Delimiter {
    Byte(u8),
    /// Several bytes, and then zeros.
    Text([u8; MAX_DELIMITER_BYTES]),
    /// A run of spaces and tabs that neither starts nor ends its line.
    Spaces,
}

impl Delimiter {
    /// Leaves each line as one cell.
    pub const NONE: Self = Self::Byte(b'\n');
    pub const HIVE: Self = Self::Byte(1);
    pub const DOUBLE_COLON: Self = Self::Text(*b"::\0\0\0\0\0\0");

    /// Reads what [`fmt::Display`] writes.
    pub fn parse(text: &str) -> Option<Self> {
        match text.as_bytes() {
            b"\\t" => Some(Self::Byte(b'\t')),
            b"\\s+" => Some(Self::Spaces),
            bytes if bytes.is_empty() || bytes.iter().any(|byte| b"\0\r\n".contains(byte)) => None,
            &[byte] => Some(Self::Byte(byte)),
            // An escape that is not known here would match nothing, and give one column.
            [b'\\', ..] => None,
            bytes => {
                let mut padded = [0; MAX_DELIMITER_BYTES];
                padded.get_mut(..bytes.len())?.copy_from_slice(bytes);
                Some(Self::Text(padded))
            }
        }
    }

    /// The delimiter itself; for [`Self::Spaces`], the bytes that it is made of.
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        match self {
            Self::Byte(byte) => std::slice::from_ref(byte),
            Self::Text(padded) => padded.split(|&byte| byte == 0).next().unwrap_or_default(),
            Self::Spaces => b" \t",
        }
    }

    #[inline]
    pub fn has_byte(self, byte: u8) -> bool {
        match self {
            Self::Byte(own) => own == byte,
            _ => self.bytes().contains(&byte),
        }
    }

    pub fn is_in(self, text: &[u8]) -> bool {
        match self {
            Self::Spaces => text.iter().any(|&byte| self.has_byte(byte)),
            _ => memchr::memmem::find(text, self.bytes()).is_some(),
        }
    }
}

impl fmt::Display for Delimiter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Byte(b'\t') => f.write_str("\\t"),
            Self::Spaces => f.write_str("\\s+"),
            _ => f.write_str(&String::from_utf8_lossy(self.bytes())),
        }
    }
}
