//! Sends what `COPY` has written to S3.

use std::fs::File;
use std::io;
use std::path::Path;

use crate::storage::ObjectPath;

/// Sends a file, or a folder with all that it holds.
pub fn upload(temporary: &Path, target: &ObjectPath) -> io::Result<()> {
    if !temporary.is_dir() {
        let mut upload = target.upload(0);
        io::copy(&mut File::open(temporary)?, &mut upload)?;
        return upload.finish();
    }
    temporary.read_dir()?.try_for_each(|entry| {
        let entry = entry?;
        upload(&entry.path(), &target.join(&entry.file_name().to_string_lossy())?)
    })
}
