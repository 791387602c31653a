//! A one-hot encoder as an Arrow value.

use std::sync::{Arc, LazyLock};

use ctrsql_learn::Lease;
use ctrsql_learn::fields::FeatureKind;
use ctrsql_learn::level_counts::{LevelCounts, Levels};
use ctrsql_learn::text::TextMap;
use datafusion::arrow::datatypes::{DataType, Fields};
use datafusion::common::{Result, exec_err};
use datafusion::scalar::ScalarValue;
use serde::{Deserialize, Serialize};
use serde_json::json;
use xxhash_rust::xxh3::Xxh3;

use super::cache::Decode;
use super::envelope::{Fitted, Sections, damaged, fitted_fields, to_json};
use super::layout::{Layout, Recipe, Role};
use super::payload::is_fitted;
use super::vector::MAX_VECTOR_SIZE;
use crate::error::sql_error;

pub const ONE_HOT: &str = "one_hot";

static FIELDS: LazyLock<Fields> = LazyLock::new(|| {
    use DataType::{Int64, Utf8View};
    fitted_fields(&[("numbers", Utf8View), ("min_count", Int64), ("max_levels", Int64), ("unseen", Utf8View)])
});

pub fn encoder_type() -> DataType {
    DataType::Struct(FIELDS.clone())
}

pub fn is_encoder(data_type: &DataType) -> bool {
    is_fitted(data_type) && matches!(data_type, DataType::Struct(fields) if fields.find("unseen").is_some())
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Unseen {
    Ignore,
    Keep,
    Error,
}

/// What an encoder was asked to do.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct EncoderSpec {
    pub columns: Vec<(String, Role)>,
    /// Each cross, as positions in `columns`.
    pub cross: Vec<Vec<usize>>,
    pub numbers: String,
    pub min_count: i64,
    pub max_levels: Option<i64>,
    pub unseen: Unseen,
}

impl EncoderSpec {
    /// The columns of each group of features: every column alone, then every cross.
    pub fn groups(&self) -> impl Iterator<Item = Vec<usize>> {
        (0..self.columns.len()).map(|column| vec![column]).chain(self.cross.iter().cloned())
    }

    fn kind(&self, parts: &[usize]) -> FeatureKind {
        let has = |role: Role| parts.iter().any(|&part| self.columns[part].1 == role);
        if self.is_value(parts) {
            FeatureKind::Number
        } else if has(Role::Value) || has(Role::Elements) || has(Role::ValuedElements) {
            FeatureKind::Element
        } else {
            FeatureKind::Level
        }
    }

    fn is_value(&self, parts: &[usize]) -> bool {
        parts.iter().all(|&part| self.columns[part].1 == Role::Value)
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct GroupHeader {
    /// The levels that have an index.
    kept: u32,
    /// With `unseen: 'error'` the rare levels are stored too, to tell them from unseen ones.
    stored: u32,
    rare_rows: u64,
}

/// The features of one column or cross.
pub struct Group {
    pub name: String,
    pub parts: Vec<usize>,
    /// Whether it is one feature that carries a number, and so has no levels.
    pub is_value: bool,
    pub first_index: u32,
    /// The position of its first level in [`Encoder::levels`].
    pub first_level: usize,
    pub kept: u32,
    /// The rows of the levels that have no index of their own.
    pub rare_rows: u64,
    /// Whether the index after the kept levels stands for all others.
    pub has_other: bool,
    pub ranks: TextMap<u32>,
}

/// A decoded encoder, ready to apply.
pub struct Encoder {
    pub spec: EncoderSpec,
    pub groups: Vec<Group>,
    pub levels: Levels,
    pub layout: Layout,
}

impl Encoder {
    /// Ranks the levels in `counts`, whose groups are the spec's.
    pub fn value(spec: &EncoderSpec, mut counts: LevelCounts, rows: u64) -> Result<ScalarValue> {
        let (mut levels, mut headers, mut size) = (Levels::default(), Vec::new(), 0);
        let mut lease = Lease::new(Arc::clone(counts.host()));
        let (min_count, most) =
            (spec.min_count as u64, spec.max_levels.map_or(usize::MAX, |most| most as usize));
        for (group, parts) in spec.groups().enumerate() {
            let is_value = spec.is_value(&parts);
            let (mut ranked, total) = match is_value || spec.unseen == Unseen::Error {
                true => counts.take_ranked(group, 1, usize::MAX).map_err(sql_error)?,
                false => counts.take_ranked(group, min_count, most).map_err(sql_error)?,
            };
            if is_value && total == 0 {
                ranked.push(b"", 0);
            }
            let kept = if is_value {
                1
            } else {
                ranked.counts.partition_point(|&count| count >= min_count).min(most)
            };
            // Twice, since the payload is a copy.
            lease.require("the encoder", 2 * (levels.size() + ranked.size())).map_err(sql_error)?;
            ranked.iter().for_each(|(text, count)| levels.push(text, count));
            let rare_rows = total - ranked.counts[..kept].iter().sum::<u64>();
            headers.push(GroupHeader { kept: kept as u32, stored: ranked.len() as u32, rare_rows });
            size += kept + usize::from(!is_value && spec.unseen == Unseen::Keep);
        }
        if size > MAX_VECTOR_SIZE as usize {
            return exec_err!(
                "{size} levels are past the limit of {MAX_VECTOR_SIZE}; set min_count or max_levels"
            );
        }
        let name = |&part: &usize| spec.columns[part].0.as_str();
        let cross: Vec<Vec<&str>> = spec.cross.iter().map(|parts| parts.iter().map(name).collect()).collect();
        let options = json!({
            "numbers": spec.numbers, "cross": cross, "min_count": spec.min_count, "max_levels": spec.max_levels,
            "unseen": spec.unseen,
        });
        let fitted = Fitted {
            kind: ONE_HOT,
            rows,
            skipped_rows: 0,
            features: size as u32,
            own: vec![
                ScalarValue::Utf8View(Some(spec.numbers.clone())),
                spec.min_count.into(),
                spec.max_levels.into(),
                ScalarValue::Utf8View(options["unseen"].as_str().map(str::to_owned)),
            ],
            options,
            sections: &[
                &to_json(spec).into_bytes(),
                &to_json(&headers).into_bytes(),
                bytemuck::cast_slice(&levels.counts),
                bytemuck::cast_slice(&levels.ends),
                &levels.bytes,
            ],
        };
        fitted.into_value(&FIELDS)
    }
}

impl Decode for Encoder {
    fn decode(payload: &[u8]) -> Result<Self> {
        let mut sections = Sections::open(payload, ONE_HOT, "an encoder from one_hot_fit")?;
        let spec: EncoderSpec = sections.json()?;
        let headers: Vec<GroupHeader> = sections.json()?;
        let levels = Levels {
            counts: sections.numbers()?,
            ends: sections.numbers()?,
            bytes: sections.bytes()?.to_vec(),
        };
        let stored: usize = headers.iter().map(|header| header.stored as usize).sum();
        let is_sound = headers.len() == spec.groups().count()
            && headers.iter().all(|header| header.kept <= header.stored)
            && spec
                .cross
                .iter()
                .all(|parts| !parts.is_empty() && parts.iter().all(|&part| part < spec.columns.len()))
            && (levels.counts.len(), levels.ends.len()) == (stored, stored)
            && levels.ends.is_sorted()
            && levels.ends.last().copied().unwrap_or(0) == levels.bytes.len() as u64;
        if !is_sound {
            return Err(damaged());
        }

        // Encoders that give every index the same meaning share a fingerprint, whatever their counts.
        let mut fingerprint = Xxh3::new();
        fingerprint.update(to_json(&(&spec.columns, &spec.cross, spec.unseen == Unseen::Keep)).as_bytes());
        let (mut groups, mut size, mut first_level) = (Vec::new(), 0, 0);
        for (parts, GroupHeader { kept, stored, rare_rows }) in spec.groups().zip(headers) {
            let mut ranks = TextMap::with_capacity(stored as usize);
            fingerprint.update(&kept.to_le_bytes());
            for rank in 0..stored {
                let text = levels.text(first_level + rank as usize);
                ranks.update_bytes(text, |slot| *slot = rank);
                if rank < kept {
                    fingerprint.update(&(text.len() as u32).to_le_bytes());
                    fingerprint.update(text);
                }
            }
            let name = parts.iter().map(|&part| spec.columns[part].0.as_str()).collect::<Vec<_>>().join("^");
            let is_value = spec.is_value(&parts);
            let has_other = !is_value && spec.unseen == Unseen::Keep;
            groups.push(Group {
                name,
                parts,
                is_value,
                first_index: size,
                first_level,
                kept,
                rare_rows,
                has_other,
                ranks,
            });
            size += kept + u32::from(has_other);
            first_level += stored as usize;
        }
        let columns = spec.columns.iter().map(|(name, _)| name.clone()).collect();
        let kinds =
            groups.iter().map(|group| (spec.kind(&group.parts), group.kept + u32::from(group.has_other)));
        let encoder = format!("{:016x}", fingerprint.digest());
        let layout = Layout::new(size, Recipe::OneHot { encoder, columns, groups: kinds.collect() });
        Ok(Self { spec, groups, levels, layout })
    }
}
