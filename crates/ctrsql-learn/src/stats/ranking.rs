//! How well scores order the rows within each group, such as a user or a query.
//!
//! The group AUC (Zhou and others, "Deep Interest Network for Click-Through Rate Prediction", 2018) is
//! `Σ wᵤ AUCᵤ / Σ wᵤ` over the groups `u` that have both classes, where `wᵤ` is the weight of a group's rows.
//!
//! NDCG (Järvelin and Kekäläinen, "Cumulated Gain-Based Evaluation of IR Techniques", 2002) is a group's
//! `DCG = Σ gain / log₂(rank + 1)` over the first `k` ranks, divided by that of the best order. Rows
//! with the same score share their mean gain (McSherry and Najork, 2008), and a group with no gain
//! scores 0. Both are as in scikit-learn.

use std::sync::Arc;

use super::level::float_key;
use super::memory::reserve_or_refuse;
use super::records::{Records, class_and_weight, class_words};
use super::weights::{check_total, ratio};
use crate::{Error, Lease, Result};

/// A group's two words, a score's key with the highest first, and a class word or a gain.
pub type GroupedRows = Records<4>;

#[inline]
fn record(group: u128, score: f64, last: u64) -> [u64; 4] {
    [(group >> 64) as u64, group as u64, !float_key(score), last]
}

/// Adds a row for [`group_auc`].
#[inline]
pub fn push_label(rows: &mut GroupedRows, group: u128, label: f64, score: f64, weight: f64) {
    class_words(label, weight).for_each(|word| rows.push(record(group, score, word)));
}

/// Adds a row for [`ndcg`].
#[inline]
pub fn push_gain(rows: &mut GroupedRows, group: u128, gain: f64, score: f64) {
    rows.push(record(group, score, gain.to_bits()));
}

/// `None` for no rows.
pub fn group_auc(rows: &mut GroupedRows) -> Result<Option<f64>> {
    let [mut cursor] = rows.sorted()?;
    let (mut groups, mut sum, mut total) = (0u64, 0.0, 0.0);
    while let Some([high, low, ..]) = cursor.peek() {
        // `area` is the AUC of the non-clicks so far, times the weight of all the group's clicks.
        let (mut above, mut area) = ([0.0; 2], 0.0);
        while let Some([.., score, _]) = cursor.peek().filter(|next| next[..2] == [high, low]) {
            let mut tied = [0.0; 2];
            while let Some([.., word]) = cursor.next_with([high, low, score])? {
                let (class, weight) = class_and_weight(word);
                tied[class] += weight;
            }
            if tied[0] > 0.0 {
                // A running mean, since a product of huge or tiny weights would overflow.
                area += (above[1] + tied[1] / 2.0 - area) * (tied[0] / (above[0] + tied[0]));
            }
            above = [above[0] + tied[0], above[1] + tied[1]];
        }
        groups += 1;
        if above[0] > 0.0 && above[1] > 0.0 {
            sum += (above[0] + above[1]) * (area / above[1]);
            total += above[0] + above[1];
        }
    }
    check_total(total)?;
    if groups > 0 && total == 0.0 {
        return Err(Error::Refused(format!(
            "no group has both a click and a row without one (groups: {groups}); group by something coarser, such as the user, or use auc"
        )));
    }
    Ok(ratio(sum, total))
}

/// The mean over the groups, counting `k` ranks. `None` for no rows.
pub fn ndcg(rows: &mut GroupedRows, k: usize) -> Result<Option<f64>> {
    let mut lease = Lease::new(Arc::clone(rows.host()));
    let [mut cursor] = rows.sorted()?;
    let discount = |rank: usize| ((rank + 2) as f64).log2().recip();
    let (mut groups, mut sum, mut gains) = (0.0, 0.0, Vec::<f64>::new());
    let keep_best = |gains: &mut Vec<f64>| {
        gains.sort_unstable_by(|a, b| b.total_cmp(a));
        gains.truncate(k);
    };
    while let Some([high, low, ..]) = cursor.peek() {
        let (mut rank, mut dcg) = (0, 0.0);
        gains.clear();
        while let Some([.., score, _]) = cursor.peek().filter(|next| next[..2] == [high, low]) {
            let (first, mut tied_gain) = (rank, 0.0);
            while let Some([.., gain]) = cursor.next_with([high, low, score])? {
                let gain = f64::from_bits(gain);
                (rank, tied_gain) = (rank + 1, tied_gain + gain);
                if gain > 0.0 {
                    gains.push(gain);
                    if gains.len() / 2 > k {
                        keep_best(&mut gains);
                    }
                    let refusal = "one group has too many relevant rows; set the option k";
                    reserve_or_refuse(&mut lease, size_of_val(&*gains), refusal)?;
                }
            }
            if tied_gain > 0.0 {
                dcg += tied_gain / (rank - first) as f64 * (first..rank.min(k)).map(discount).sum::<f64>();
            }
        }
        keep_best(&mut gains);
        let best: f64 = gains.iter().enumerate().map(|(rank, gain)| gain * discount(rank)).sum();
        sum += ratio(dcg, best).map_or(0.0, |share| share.min(1.0));
        groups += 1.0;
    }
    Ok(ratio(sum, groups))
}
