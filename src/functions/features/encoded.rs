//! What `one_hot` and `string_index` share: the rank of each level.

use ctrsql_learn::text::is_short;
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
    group.ranks.get_short(&texts.cells, ABSENT, &mut ranks);
    for (item, rank) in ranks.iter_mut().enumerate() {
        if *rank < group.kept {
            *rank += base;
        } else if column.items.is_present(item) {
            let found = if is_short(texts.cells[item]) {
                Some(*rank).filter(|&rank| rank != ABSENT)
            } else {
                group.ranks.get(texts.get(item))
            };
            *rank = match found {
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
    }
    column.items.mark_nulls(&mut ranks, ABSENT);
    Ok(ranks)
}
