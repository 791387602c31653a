//! Which field each feature belongs to. A *field* is the features that come from one column or cross.

use std::ops::Range;

use serde::{Deserialize, Serialize};

/// What a feature says about its field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FeatureKind {
    /// A level of a category, with the value 1. A row has at most one of a field's, unless the column is a list.
    Level,
    /// A range of a number, or its absence, with the value 1.
    Bin,
    /// A number.
    Number,
    /// An element of a list, map or text, or a rescaled level. A row may have many, with any values.
    Element,
}

/// One feature's field and kind. A field can have several kinds: a number, its bins and its levels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Member {
    pub field: u32,
    pub kind: FeatureKind,
}

/// The fields of a vector, by index. They are numbered from 0, and each has consecutive indices.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Fields {
    /// Each range starts where the one before it ends.
    ranges: Vec<(Range<u32>, Member)>,
    count: u32,
}

impl Fields {
    /// Categories with these numbers of levels.
    pub fn of_categories(levels: impl IntoIterator<Item = u32>) -> Self {
        let mut fields = Self::default();
        levels.into_iter().for_each(|levels| fields.push(&[(FeatureKind::Level, levels)]));
        fields
    }

    /// Adds a field that takes the next indices: this many of each kind. A field with none is left out.
    pub fn push(&mut self, parts: &[(FeatureKind, u32)]) {
        let field = self.count;
        for &(kind, length) in parts.iter().filter(|part| part.1 > 0) {
            let start = self.size();
            self.ranges.push((start..start.saturating_add(length), Member { field, kind }));
            self.count = field + 1;
        }
    }

    pub fn count(&self) -> usize {
        self.count as usize
    }

    /// How many indices the fields cover.
    pub fn size(&self) -> u32 {
        self.ranges.last().map_or(0, |(range, _)| range.end)
    }

    /// `None` for an index past the size.
    pub fn member(&self, index: u32) -> Option<Member> {
        let range = self.ranges.partition_point(|(range, _)| range.end <= index);
        self.ranges.get(range).map(|&(_, member)| member)
    }

    /// The same by slot, from each slot's index.
    pub(crate) fn by_slot(&self, indices: &[u32]) -> SlotFields {
        let outside = Member { field: self.count, kind: FeatureKind::Number };
        let of_slot = indices.iter().map(|&index| self.member(index).unwrap_or(outside)).collect();
        SlotFields { count: self.count(), of_slot }
    }
}

/// The fields of a data set's slots.
#[derive(Clone, Debug)]
pub struct SlotFields {
    pub count: usize,
    /// The intercept is in no field, and has the number `count`.
    pub of_slot: Vec<Member>,
}

#[cfg(test)]
mod tests {
    use super::FeatureKind::{Bin, Level, Number};
    use super::{Fields, Member};

    #[test]
    fn each_index_has_its_field_and_kind() {
        let mut fields = Fields::of_categories([2, 0]);
        fields.push(&[(Number, 1), (Level, 0), (Bin, 2)]);
        let members: Vec<_> = (0..6).map_while(|index| fields.member(index)).collect();
        let expected = [(0, Level), (0, Level), (1, Number), (1, Bin), (1, Bin)];
        assert_eq!(members, expected.map(|(field, kind)| Member { field, kind }));
        assert_eq!((fields.count(), fields.size()), (2, 5));
    }
}
