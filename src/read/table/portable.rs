//! What a worker of a cluster needs to plan the scan that its client planned.

use datafusion::common::Result;
use datafusion::logical_expr::Expr;
use datafusion_proto::bytes::Serializeable;
use serde::{Deserialize, Serialize};

use super::selection::Selection;
use super::snapshot::Snapshot;
use crate::read::condition::Condition;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PortableScan {
    /// Of the names and sizes of all the files.
    digest: u64,
    /// A Delta table's, which may get a newer one meanwhile.
    pub(super) version: Option<u64>,
    /// The selected files, as runs of numbers from the first to the last.
    files: Vec<(usize, usize)>,
    condition: Option<Vec<u8>>,
}

impl PortableScan {
    pub(super) fn new(snapshot: &Snapshot, selection: &Selection) -> Result<Self> {
        let condition =
            selection.condition.as_ref().map(|condition| condition.expr().to_bytes()).transpose()?;
        Ok(Self {
            digest: digest(snapshot),
            version: snapshot.log.as_ref().map(|log| log.version()),
            files: selection
                .files
                .chunk_by(|a, b| a + 1 == *b)
                .map(|run| (run[0], run[run.len() - 1]))
                .collect(),
            condition: condition.map(Vec::from),
        })
    }

    /// `None` if `snapshot` has other files than the client's.
    pub(super) fn selection(&self, snapshot: &Snapshot) -> Result<Option<Selection>> {
        if digest(snapshot) != self.digest {
            return Ok(None);
        }
        let filters: Vec<_> =
            self.condition.iter().map(|bytes| Expr::from_bytes(bytes)).collect::<Result<_>>()?;
        Ok(Some(Selection {
            files: self.files.iter().flat_map(|&(first, last)| first..=last).collect(),
            condition: Condition::of(&filters, &snapshot.stored_schema),
        }))
    }
}

fn digest(snapshot: &Snapshot) -> u64 {
    let mut digest = xxhash_rust::xxh3::Xxh3::new();
    for file in &snapshot.files {
        digest.update(file.name.rsplit('/').next().unwrap_or_default().as_bytes());
        digest.update(&file.size.to_le_bytes());
        file.partitions.iter().flat_map(|(_, value)| value).for_each(|value| digest.update(value.as_bytes()));
    }
    digest.digest()
}
