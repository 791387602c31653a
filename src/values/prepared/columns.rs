//! The stored form of the steps that turn one column into a number.

use bytemuck::cast_slice;
use ctrsql_learn::prepare::evidence::Evidence;
use ctrsql_learn::prepare::target::{CellList, Rates};
use datafusion::common::{Result, exec_err};
use datafusion::scalar::ScalarValue;
use serde_json::json;

use super::step::{BINS, Contents, RowCounts, TARGET_ENCODE, WOE, are_finite, text};
use crate::values::cache::Decode;
use crate::values::envelope::{Sections, damaged, to_json};

/// The rising edges between bins.
pub struct Edges(pub Vec<f64>);

impl Edges {
    pub fn value(&self, rows: RowCounts, method: &str, bins_asked: usize) -> Result<ScalarValue> {
        BINS.value(
            rows,
            Contents {
                features: 1,
                own: vec![text(method), (self.0.len() as i64 + 1).into(), text(&to_json(&self.0))],
                options: json!({"bins": bins_asked, "method": method}),
                sections: &[cast_slice(&self.0)],
            },
        )
    }
}

impl Decode for Edges {
    fn decode(payload: &[u8]) -> Result<Self> {
        let edges = BINS.open(payload)?.numbers()?;
        (are_finite(&edges) && edges.is_sorted()).then_some(Self(edges)).ok_or_else(damaged)
    }
}

pub struct TargetRates(pub Rates);

pub fn cell_list_sections(CellList { texts, text_ends, levels, folds, sums }: &CellList) -> [&[u8]; 5] {
    [texts, cast_slice(text_ends), cast_slice(levels), cast_slice(folds), cast_slice(sums)]
}

pub fn read_cell_list(sections: &mut Sections) -> Result<CellList> {
    Ok(CellList {
        texts: sections.bytes()?.to_vec(),
        text_ends: sections.numbers()?,
        levels: sections.numbers()?,
        folds: sections.numbers()?,
        sums: sections.numbers()?,
    })
}

impl TargetRates {
    pub fn value(list: &CellList, rows: RowCounts, smoothing: f64) -> Result<ScalarValue> {
        let [weight, clicks] = [0, 1].map(|part| list.sums.iter().map(|sums| sums[part]).sum::<f64>());
        if weight.is_infinite() {
            return exec_err!("the weights add up to {weight}; scale them down");
        }
        let folds = list.folds.iter().collect::<foldhash::HashSet<_>>().len() as i64;
        TARGET_ENCODE.value(
            rows,
            Contents {
                features: list.text_ends.len() as u32,
                own: vec![smoothing.into(), folds.into(), (clicks / weight).into()],
                options: json!({"smoothing": smoothing}),
                sections: &[&[&smoothing.to_le_bytes()[..]][..], &cell_list_sections(list)].concat(),
            },
        )
    }
}

impl Decode for TargetRates {
    fn decode(payload: &[u8]) -> Result<Self> {
        let mut sections = TARGET_ENCODE.open(payload)?;
        let smoothing =
            sections.numbers::<f64>()?.pop().filter(|smoothing| (0.0..f64::MAX).contains(smoothing));
        let list = read_cell_list(&mut sections)?;
        smoothing.and_then(|smoothing| Rates::new(&list, smoothing)).map(Self).ok_or_else(damaged)
    }
}

pub struct LevelEvidence(pub Evidence);

impl LevelEvidence {
    /// `list` is what it was made from.
    pub fn value(&self, list: &CellList, rows: RowCounts) -> Result<ScalarValue> {
        let own = vec![(list.sums.len() as i64).into(), self.0.information_value.into()];
        WOE.value(
            rows,
            Contents { features: 1, own, options: json!({}), sections: &cell_list_sections(list) },
        )
    }
}

impl Decode for LevelEvidence {
    fn decode(payload: &[u8]) -> Result<Self> {
        Evidence::new(&read_cell_list(&mut WOE.open(payload)?)?).map(Self).ok_or_else(damaged)
    }
}
