//! Numbers and times as labels.

use chrono::DateTime;

/// Sizes outside this range are written with an exponent.
const PLAIN: std::ops::Range<f64> = 1e-4..1e15;

/// Rounded to `digits` significant digits, or to a whole number if that has more.
pub fn significant(value: f64, digits: usize) -> String {
    let scientific = format!("{value:.*e}", digits - 1);
    let rounded: f64 = scientific.parse().unwrap_or(value);
    match scientific.split_once('e') {
        _ if value == 0.0 => "0".to_owned(),
        Some((mantissa, exponent)) if !PLAIN.contains(&rounded.abs()) => {
            let zeros = |c| mantissa.contains('.') && c == '0';
            format!("{}e{exponent}", mantissa.trim_end_matches(zeros).trim_end_matches('.'))
        }
        _ if value.abs() >= 10f64.powi(digits as i32) => format!("{value:.0}"),
        _ => rounded.to_string(),
    }
}

/// Such as `0.7512` or `1,250,000`.
pub fn readable(value: f64) -> String {
    grouped(significant(value, 4))
}

/// A number with a comma between its thousands.
pub fn grouped(mut number: String) -> String {
    let start = usize::from(number.starts_with('-'));
    let end = number.find(['.', 'e']).unwrap_or(number.len());
    (start + 1..end).rev().skip(2).step_by(3).for_each(|index| number.insert(index, ','));
    number
}

fn fixed(value: f64, decimals: usize) -> String {
    let text = format!("{value:.decimals$}");
    let is_zero = !text.contains(|c| ('1'..='9').contains(&c));
    grouped(if is_zero { text.replace('-', "") } else { text })
}

/// The power of ten of the leading digit.
fn magnitude(value: f64) -> i32 {
    (value.abs().log10() + 1e-9).floor().clamp(-400.0, 400.0) as i32
}

/// One of several ticks that are `step` apart, of which the furthest from zero is `largest`.
pub fn tick(value: f64, step: f64, largest: f64) -> String {
    let decimals = |step: f64| (-magnitude(step)).max(0) as usize;
    let units = [(1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k")];
    match units.into_iter().find(|(unit, _)| largest >= f64::max(*unit, 1e4)) {
        _ if value == 0.0 => "0".to_owned(),
        _ if !PLAIN.contains(&largest) => {
            format!("{value:.*e}", (magnitude(value) - magnitude(step)).clamp(0, 16) as usize)
        }
        Some((unit, suffix)) if step >= unit / 100.0 => fixed(value / unit, decimals(step / unit)) + suffix,
        Some(_) => fixed(value, decimals(step)),
        // Four digits may be a year.
        None => fixed(value, decimals(step)).replace(',', ""),
    }
}

/// Each with the same decimals: enough to show how they differ, and `digits` digits of the largest.
pub fn with_same_decimals(values: impl Iterator<Item = f64> + Clone, digits: i32) -> Vec<String> {
    let (low, high) = extent(values.clone());
    let largest = low.abs().max(high.abs());
    let distinguishing = if high > low { 1 - magnitude((high - low) / 3.2) } else { 0 };
    let most = distinguishing.max(digits - 1 - magnitude(largest)).clamp(0, 8);
    let is_exact = |decimals: &i32| {
        values
            .clone()
            .map(|value| value * 10f64.powi(*decimals))
            .all(|whole| (whole - whole.round()).abs() < 1e-6)
    };
    let decimals = (0..most).find(is_exact).unwrap_or(most) as usize;
    let is_plain = PLAIN.contains(&largest);
    values.map(|value| if is_plain { fixed(value, decimals) } else { significant(value, 3) }).collect()
}

/// Labels for different numbers in order, with as many digits as it takes to tell them apart.
pub fn distinct(values: &[f64]) -> Vec<String> {
    let labels = |digits| values.iter().map(|value| significant(*value, digits)).collect::<Vec<_>>();
    let differ = |labels: &Vec<String>| labels.windows(2).all(|pair| pair[0] != pair[1]);
    (5..17).map(labels).find(differ).unwrap_or_else(|| labels(17))
}

/// Labels for times in order, with no more of the time of day than they use.
pub fn distinct_times(seconds: &[f64]) -> Vec<String> {
    let formats = [(86_400.0, "%Y-%m-%d"), (60.0, "%Y-%m-%d %H:%M")];
    let format = formats.iter().find(|(unit, _)| seconds.iter().all(|time| time % unit == 0.0));
    let format = format.map_or("%Y-%m-%d %H:%M:%S%.f", |(_, format)| format);
    seconds.iter().map(|seconds| time(*seconds, format)).collect()
}

/// A time too far off for the calendar is given in seconds.
pub fn time(seconds: f64, format: &str) -> String {
    match DateTime::from_timestamp_micros((seconds * 1e6).round() as i64) {
        Some(time) => time.format(format).to_string(),
        None => format!("{} s", significant(seconds, 15)),
    }
}

/// The least and the greatest.
pub fn extent(values: impl Iterator<Item = f64>) -> (f64, f64) {
    values.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| (low.min(value), high.max(value)))
}
