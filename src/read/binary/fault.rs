//! Why a binary file cannot be read.

use std::io;

use datafusion::arrow::error::ArrowError;
use datafusion::common::{DataFusionError, Result};

use crate::read::files::InputFile;
use crate::read::format::Format;
use crate::read::panics::catching_panics;

pub enum Fault {
    /// With the sign of damage.
    Damaged(String),
    /// With the cause and the fix.
    Other(String),
    /// An error that names the file already.
    Named(DataFusionError),
}

impl Fault {
    pub fn damaged(sign: impl ToString) -> Self {
        Self::Damaged(sign.to_string())
    }
}

/// Fails with `sign` unless the file `is_sound`.
pub fn check(is_sound: bool, sign: &str) -> Result<(), Fault> {
    if is_sound { Ok(()) } else { Err(Fault::damaged(sign)) }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::UnexpectedEof => Self::damaged("it ends too early"),
            _ => Self::Other(error.to_string()),
        }
    }
}

impl From<ArrowError> for Fault {
    fn from(error: ArrowError) -> Self {
        Self::damaged(error)
    }
}

impl From<DataFusionError> for Fault {
    fn from(error: DataFusionError) -> Self {
        Self::Named(error)
    }
}

/// Runs a decoder, and turns its faults and panics into errors that name the file.
pub fn guarded<T>(format: Format, file: &InputFile, decode: impl FnOnce() -> Result<T, Fault>) -> Result<T> {
    catching_panics(decode).unwrap_or_else(|| Err(Fault::damaged("it cannot be decoded"))).map_err(|fault| {
        match fault {
            Fault::Damaged(sign) => file.unreadable(format!(
                "the {} data is cut off or damaged ({sign}); get the file again",
                format.name()
            )),
            Fault::Other(cause) => file.unreadable(cause),
            Fault::Named(error) => error,
        }
    })
}
