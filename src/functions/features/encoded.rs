//! What `one_hot` and `string_index` share: the rank of each level.

use datafusion::common::{Result, exec_err};

use super::assemble::ABSENT;
use super::column::FeatureColumn;
use crate::values::{Encoder, Group, Unseen};

/// The rank of each item within its group, plus `base`; [`ABSENT`] where it gives no feature.
pub fn ranks(encoder: &Encoder, group: &Group, column: &FeatureColumn, base: u32) -> Result<Vec<u32>> {
    let Some(texts) = column.texts.as_ref().filter(|_| !group.is_value) else {
        return Ok(vec![base; column.values.as_ref().map_or(0, |values| values.len())]);
    };
    let other = if group.has_other { base + group.kept } else { ABSENT };
    let mut ranks = vec![ABSENT; texts.cells.len()];
    for (item, slot) in ranks.iter_mut().enumerate().filter(|(item, _)| column.items.is_present(*item)) {
        *slot = match group.ranks.get(texts.get(item)) {
            Some(rank) if rank < group.kept => base + rank,
            None if encoder.spec.unseen == Unseen::Error => {
                return exec_err!(
                    "column {} has the level '{}', which the encoder has not seen; fit it with {{unseen: 'ignore'}} or {{unseen: 'keep'}}",
                    group.name,
                    String::from_utf8_lossy(texts.get(item).bytes())
                );
            }
            _ => other,
        };
    }
    Ok(ranks)
}
