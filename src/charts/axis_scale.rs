//! Where values fall along an axis, and which of them get a label.

use chrono::{DateTime, Datelike, NaiveDate, NaiveTime};

use super::content::{Axis, Chart, Scale};
use super::numbers::{extent, readable, tick, time};
use super::text::Font;

const MINUTE: f64 = 60.0;
const HOUR: f64 = 3600.0;
const DAY: f64 = 86_400.0;
const MONTH: f64 = 30.44 * DAY;
/// A range below this counts as empty. Dividing by it does not overflow.
const TINY: f64 = 1e-290;
/// A value that passes a tick by less than this share of a step does not extend the axis by another step.
const TICK_SLACK: f64 = 0.02;
/// The share of its range that a logarithmic axis adds at each end, to keep points off the frame.
const LOG_MARGIN: f64 = 0.02;
/// More ticks than these clutter an axis, even where their labels fit.
const MAX_NUMERIC_STEPS: usize = 10;
const MAX_LEVEL_STEPS: usize = 32;

/// Maps values to fractions of an axis's length.
pub struct AxisScale {
    low: f64,
    high: f64,
    is_log: bool,
    /// Values and their labels, in order.
    pub ticks: Vec<(f64, String)>,
}

/// How far `value` is from `low` to `high`, from 0 to 1. Halving keeps the differences finite.
pub fn share(value: f64, low: f64, high: f64) -> f64 {
    let share = (value / 2.0 - low / 2.0) / (high / 2.0 - low / 2.0);
    if share.is_nan() { 0.5 } else { share.clamp(0.0, 1.0) }
}

/// The values that the axis of a bar chart must reach, after the one that its bars start from.
pub fn bar_values(chart: &Chart) -> impl Iterator<Item = f64> + Clone {
    let (least, _) = extent(chart.values(1));
    let base = match chart.y.scale {
        Scale::Log => power_of_ten((least.log10() - 0.2).floor()).max(f64::from_bits(1)),
        _ => 0.0,
    };
    std::iter::once(base).chain(chart.values(1))
}

impl AxisScale {
    /// Spans `values` in about `steps` steps or fewer.
    pub fn new(axis: &Axis, values: impl Iterator<Item = f64> + Clone, steps: usize) -> Self {
        let (low, high) = extent(values.clone());
        let steps = steps.max(1) as f64;
        match &axis.scale {
            Scale::Linear => {
                Self::linear(low, high, steps, values.into_iter().all(|value| value.fract() == 0.0))
            }
            Scale::Log => Self::log(low, high, steps),
            Scale::Date => Self::time(low, high, steps, DAY),
            Scale::Timestamp => Self::time(low, high, steps, 0.001),
            Scale::Names(levels) | Scale::Steps(levels) => {
                let count = levels.len() as f64;
                let stride = (count / steps).ceil().max(1.0);
                let stride = if stride > 5.0 { round_step(stride) } else { stride };
                let shown = levels.iter().enumerate().step_by(stride as usize);
                let ticks = shown.map(|(index, level)| (index as f64, level.clone())).collect();
                Self { low: -0.5, high: count - 0.5, is_log: false, ticks }
            }
        }
    }

    /// With as many labels as fit side by side along `length`.
    pub fn across(axis: &Axis, values: impl Iterator<Item = f64> + Clone, length: f64, font: Font) -> Self {
        let has_room = |scale: &Self| {
            scale.ticks.windows(2).all(|pair| {
                let labels = font.width(&pair[0].1).midpoint(font.width(&pair[1].1));
                (scale.fraction(pair[1].0) - scale.fraction(pair[0].0)) * length
                    >= labels + 2.0 * font.width("0")
            })
        };
        let most = if axis.levels().is_empty() { MAX_NUMERIC_STEPS } else { MAX_LEVEL_STEPS };
        let mut scales = (2..=most).rev().map(|steps| Self::new(axis, values.clone(), steps));
        scales.find(has_room).unwrap_or_else(|| Self::new(axis, values, 1))
    }

    /// From 0 to 1.
    pub fn fraction(&self, value: f64) -> f64 {
        share(if self.is_log { value.log10() } else { value }, self.low, self.high)
    }

    pub fn labels(&self) -> impl Iterator<Item = &str> {
        self.ticks.iter().map(|(_, label)| label.as_str())
    }

    fn linear(mut low: f64, mut high: f64, steps: f64, is_whole: bool) -> Self {
        let size = low.abs().max(high.abs());
        if high - low <= (size * 1e-13).max(TINY) {
            let margin = if size > TINY * 1e3 { size / 10.0 } else { 1.0 };
            (low, high) = ((low - margin).max(f64::MIN), (high + margin).min(f64::MAX));
        }
        let step = round_step(high / steps - low / steps).max(if is_whole { 1.0 } else { 0.0 });
        let (first, last) = ((low / step + TICK_SLACK).floor(), (high / step - TICK_SLACK).ceil());
        let (low, high) = ((first * step).clamp(f64::MIN, low), (last * step).clamp(high, f64::MAX));
        let values = multiples(step, low, high);
        let ticks = values.map(|value| (value, tick(value, step, low.abs().max(high.abs())))).collect();
        Self { low, high, is_log: false, ticks }
    }

    fn log(least: f64, greatest: f64, steps: f64) -> Self {
        let (low, high) = (least.log10(), greatest.log10());
        let margin = if high - low > 1e-9 { (high - low) * LOG_MARGIN } else { 0.5 };
        let (low, high) = (low - margin, high + margin);
        let is_within = |value: &f64| (low..=high).contains(&value.log10());
        let ticks = |factors: &[f64], stride: f64| -> Vec<(f64, String)> {
            let powers = multiples(stride, low - 1.0, high).map(power_of_ten);
            let values = powers.flat_map(|power| factors.iter().map(move |factor| factor * power));
            let label =
                |value| if value < 999.0 { readable(value) } else { tick(value, value, value.max(1e4)) };
            values.filter(is_within).map(|value| (value, label(value))).collect()
        };
        let mut chosen = ticks(&[1.0, 2.0, 5.0], 1.0);
        if chosen.len() < 3 {
            chosen = Self::linear(least, greatest, steps, false).ticks;
            chosen.retain(|(value, _)| is_within(value));
        } else if chosen.len() as f64 > steps.max(4.0) + 1.0 {
            chosen = ticks(&[1.0], ((high - low) / (steps + 1.0)).ceil());
        }
        Self { low, high, is_log: true, ticks: chosen }
    }

    fn time(mut low: f64, mut high: f64, steps: f64, finest: f64) -> Self {
        if high - low < finest {
            (low, high) = (low - finest.max(1.0), high + finest.max(1.0));
        }
        let wanted = (high / steps - low / steps).max(finest);
        let clock = [1.0, 2.0, 5.0, 10.0, 15.0, 30.0].into_iter();
        let mut usual = (clock.clone().chain(clock.map(|minutes| minutes * MINUTE)))
            .chain([1.0, 2.0, 3.0, 6.0, 12.0].map(|hours| hours * HOUR))
            .chain([1.0, 2.0, 4.0, 7.0, 14.0].map(|days| days * DAY));
        let step = if wanted < 0.5 { Some(round_step(wanted)) } else { usual.find(|step| *step >= wanted) };
        let mut ticks = match step {
            Some(step) => clock_ticks(low, high, step),
            None => calendar_ticks(low, high, wanted / MONTH).unwrap_or_default(),
        };
        if ticks.is_empty() {
            ticks.push((low, time(low, "%Y-%m-%d %H:%M")));
        }
        Self { low, high, is_log: false, ticks }
    }
}

fn power_of_ten(exponent: f64) -> f64 {
    format!("1e{exponent}").parse().unwrap_or(1.0)
}

/// The first of 1, 2 or 5 times a power of ten that is at least `least`.
fn round_step(least: f64) -> f64 {
    let power = power_of_ten(least.log10().floor().clamp(-300.0, 307.0));
    [1.0, 2.0, 5.0].into_iter().find(|factor| factor * power >= least * 0.999).unwrap_or(10.0) * power
}

fn multiples(step: f64, low: f64, high: f64) -> impl Iterator<Item = f64> {
    const MOST: usize = 1000;
    let (first, last) = ((low / step - 0.01).ceil() as i64, (high / step + 0.01).floor() as i64);
    (first..=last).take(MOST).map(move |count| count as f64 * step).filter(|value| value.is_finite())
}

/// Midnight is labelled with its date. Without one, so is the first tick.
fn clock_ticks(low: f64, high: f64, step: f64) -> Vec<(f64, String)> {
    let clock = match step {
        MINUTE.. => "%H:%M",
        1.0.. => "%H:%M:%S",
        _ => "%H:%M:%S%.3f",
    };
    let is_midnight = |value: f64| value % DAY == 0.0;
    let label = |value| time(value, if is_midnight(value) { "%Y-%m-%d" } else { clock });
    let mut ticks: Vec<_> = multiples(step, low, high).map(|value| (value, label(value))).collect();
    if !ticks.iter().any(|(value, _)| is_midnight(*value))
        && let Some((value, label)) = ticks.first_mut()
    {
        label.insert_str(0, &time(*value, "%Y-%m-%d "));
    }
    ticks
}

/// The starts of months or years, at least `months` apart.
fn calendar_ticks(low: f64, high: f64, months: f64) -> Option<Vec<(f64, String)>> {
    let month_of = |seconds: f64| {
        DateTime::from_timestamp(seconds as i64, 0)
            .map(|time| f64::from(time.year() * 12 + time.month0() as i32))
    };
    let step = [1.0, 2.0, 3.0, 6.0].into_iter().find(|step| *step >= months);
    let format = if step.is_some() { "%Y-%m" } else { "%Y" };
    let step = step.unwrap_or_else(|| 12.0 * round_step((months / 12.0).max(1.0)));
    let starts = multiples(step, month_of(low)?, month_of(high)?).filter_map(|month| {
        let date =
            NaiveDate::from_ymd_opt((month / 12.0).floor() as i32, month.rem_euclid(12.0) as u32 + 1, 1)?;
        Some(date.and_time(NaiveTime::MIN).and_utc().timestamp() as f64)
    });
    Some(
        starts
            .filter(|start| (low..=high).contains(start))
            .map(|start| (start, time(start, format)))
            .collect(),
    )
}
