//! Tells whole numbers that are codes from those that are quantities.
//!
//! Neighbouring values of a quantity have similar frequencies and similar click rates. Neighbouring
//! codes have nothing in common.

use super::column::Level;

/// How many of the most frequent values are compared with their neighbours.
const FREQUENT_VALUES: usize = 20;
/// A value is a spike if both its neighbours are this many times rarer.
const SPIKE_RATIO: f64 = 3.0;
/// Fewer rows than this make a spike by chance.
const SPIKE_ROWS: f64 = 10.0;
/// Two click rates differ if they are this many standard errors apart.
const Z_SCORE: f64 = 2.0;
/// How often chance alone passes [`Z_SCORE`] in one direction.
const CHANCE: f64 = 0.023;
/// Codes often count up from a round number. Quantities rarely stay this close to their least value.
const NARROW_RANGE: f64 = 0.01;

/// Why `numbers`, which rise, look like codes; `None` if they look like a quantity.
pub fn code_evidence(numbers: &[(f64, Level)]) -> Option<&'static str> {
    let (least, greatest) = (numbers.first()?.0, numbers.last()?.0);
    if greatest - least < NARROW_RANGE * least {
        Some("they lie in a narrow range far from 0")
    } else if has_spikes(numbers) {
        Some("frequent values lie among rare ones")
    } else if click_rate_zigzags(numbers) {
        Some("the label's rate jumps from one value to the next")
    } else {
        None
    }
}

fn has_spikes(numbers: &[(f64, Level)]) -> bool {
    let mut triples: Vec<[f64; 3]> =
        numbers.windows(3).map(|three| [0, 1, 2].map(|i| three[i].1.rows)).collect();
    triples.sort_by(|a, b| b[1].total_cmp(&a[1]));
    triples.truncate(FREQUENT_VALUES);
    let is_spike =
        |&&[below, own, above]: &&[f64; 3]| own >= SPIKE_ROWS && own > SPIKE_RATIO * below.max(above);
    2 * triples.iter().filter(is_spike).count() > triples.len()
}

/// Whether the rate both rises and falls between neighbours far more often than chance would make it.
fn click_rate_zigzags(numbers: &[(f64, Level)]) -> bool {
    let (mut pairs, mut rises, mut falls) = (0.0, 0.0_f64, 0.0);
    for pair in numbers.windows(2) {
        let ([a, b], [c, d]) = (pair[0].1.sampled, pair[1].1.sampled);
        let (margins, total) = ([a + b, c + d, a + c, b + d], a + b + c + d);
        // The normal approximation needs an expected count of at least 1 in each cell.
        if margins[0].min(margins[1]) * margins[2].min(margins[3]) < total.max(1.0) {
            continue;
        }
        // The signed root of the chi-square statistic of the two-by-two table.
        let z = (a * d - b * c) * (total / margins.iter().product::<f64>()).sqrt();
        pairs += 1.0;
        rises += f64::from(z > Z_SCORE);
        falls += f64::from(z < -Z_SCORE);
    }
    // Three Poisson deviations above chance, and past the one rise and fall of a hump.
    let expected: f64 = CHANCE * pairs;
    rises.min(falls) > 1.0 + expected + 3.0 * expected.sqrt()
}
