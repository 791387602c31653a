//! Puts the gathered points in an order that does not depend on that of the rows.

use std::collections::BTreeMap;

use super::name_order::NameOrder;
use super::spec::{ChartSpec, Sort, ValueKind};
use super::thinning::by_series;
use crate::charts::numbers::{distinct, distinct_times};
use crate::charts::{Axis, Chart, Kind, LeftOut, MAX_LEVELS, Point, Scale};

/// One argument's texts, by the hash that stands for them in a point.
pub type Names = BTreeMap<u64, String>;

const MAX_BARS: usize = 1000;
const MAX_CELLS: usize = 10_000;

/// Refuses more bars or cells than can be read.
pub fn check_size(kind: Kind, count: usize) -> Result<(), String> {
    match kind {
        Kind::Bar if count > MAX_BARS => Err(format!(
            "a bar chart takes at most {MAX_BARS} rows, one for each bar; aggregate them with GROUP BY, \
             keep the largest with ORDER BY and LIMIT, or use {{kind: 'line'}}"
        )),
        Kind::Heatmap if count > MAX_CELLS => Err(format!(
            "a heatmap takes at most {MAX_CELLS} cells, a row for each; round x and y and GROUP BY them, \
             or use {{kind: 'scatter'}}"
        )),
        _ => Ok(()),
    }
}

pub fn too_many_levels(label: &str) -> String {
    format!(
        "{label} has over {MAX_LEVELS} different values, which one axis cannot show; filter the rows, or group the values"
    )
}

pub fn arrange(
    spec: &ChartSpec,
    mut points: Vec<Point>,
    names: &[Names; 3],
    rows: u64,
    left_out: LeftOut,
) -> Result<Chart, String> {
    // First, so that sums come out the same to the last bit.
    points.sort_unstable_by(by_series);
    let mut axis = |coordinate: usize| Axis {
        label: spec.arguments[coordinate].label.clone(),
        scale: scale(spec, coordinate, &names[coordinate], &mut points),
    };
    let (x, y, z) = (axis(0), axis(1), (spec.arguments.len() > 2).then(|| axis(2)));
    let mut chart = Chart { kind: spec.kind, title: spec.title.clone(), x, y, z, rows, left_out, points };
    if let Some(axis) = [&chart.x, &chart.y].into_iter().find(|axis| axis.levels().len() > MAX_LEVELS) {
        return Err(too_many_levels(&axis.label));
    }
    check_size(chart.kind, chart.x.levels().len() * chart.y.levels().len())?;
    if spec.is_discrete() {
        sort_cells(&mut chart)?;
    } else {
        chart.points.sort_unstable_by(by_series);
        chart.points.chunk_by_mut(|a, b| a[2] == b[2]).for_each(follow_slope);
    }
    Ok(chart)
}

/// Where the axis has levels, replaces the coordinate of each point by its level's number.
fn scale(spec: &ChartSpec, coordinate: usize, names: &Names, points: &mut [Point]) -> Scale {
    let has_steps = matches!((spec.kind, coordinate), (Kind::Bar, 0) | (Kind::Heatmap, 0 | 1));
    let value_kind = spec.value_kind(coordinate);
    let mut levels = match value_kind {
        ValueKind::Name => in_name_order(names),
        _ if has_steps => {
            steps(points, coordinate, value_kind, spec.kind == Kind::Bar && spec.sort != Some(Sort::Y))
        }
        ValueKind::Number => return Scale::Linear,
        ValueKind::Logarithm => return Scale::Log,
        ValueKind::Date => return Scale::Date,
        ValueKind::Timestamp => return Scale::Timestamp,
    };
    let is_ranked = (spec.kind, coordinate) == (Kind::Bar, 0)
        && spec
            .sort
            .map_or_else(|| value_kind == ValueKind::Name && !are_numeric(names), |sort| sort == Sort::Y);
    if is_ranked {
        let mut totals = BTreeMap::new();
        points.iter().for_each(|[x, y, _]| *totals.entry(x.to_bits()).or_insert(0.0) += y);
        let total = |key: &f64| totals.get(&key.to_bits()).copied().unwrap_or(0.0);
        levels.sort_by(|(a, _), (b, _)| total(b).total_cmp(&total(a)));
    }
    let numbers: BTreeMap<_, _> =
        levels.iter().zip(0..).map(|((key, _), number)| (key.to_bits(), number)).collect();
    for point in points {
        point[coordinate] = f64::from(numbers.get(&point[coordinate].to_bits()).copied().unwrap_or(0u32));
    }
    let labels = levels.into_iter().map(|(_, label)| label).collect();
    if value_kind == ValueKind::Name || is_ranked { Scale::Names(labels) } else { Scale::Steps(labels) }
}

fn in_name_order(names: &Names) -> Vec<(f64, String)> {
    let mut names: Vec<_> = names.iter().map(|(key, name)| (NameOrder::new(name), name, *key)).collect();
    names.sort_by(|a, b| a.0.compare(&b.0).then(a.1.cmp(b.1)));
    names.into_iter().map(|(_, name, key)| (key as f64, name.clone())).collect()
}

/// Whether most are numbers or ranges, as the labels of bins are.
fn are_numeric(names: &Names) -> bool {
    2 * names.values().filter(|name| NameOrder::new(name).is_numeric()).count() > names.len()
}

fn steps(points: &[Point], coordinate: usize, value_kind: ValueKind, shows_gaps: bool) -> Vec<(f64, String)> {
    let mut values: Vec<_> = points.iter().map(|point| point[coordinate]).collect();
    values.sort_unstable_by(f64::total_cmp);
    values.dedup();
    if shows_gaps && let Some(filled) = with_gaps_filled(&values, value_kind == ValueKind::Logarithm) {
        values = filled;
    }
    let labels = match value_kind {
        ValueKind::Date | ValueKind::Timestamp => distinct_times(&values),
        _ => distinct(&values),
    };
    values.into_iter().zip(labels).collect()
}

/// Adds the missing ones to values at a regular step, so that a histogram's empty bins take their room.
fn with_gaps_filled(values: &[f64], is_log: bool) -> Option<Vec<f64>> {
    let scaled: Vec<_> = values.iter().map(|value| if is_log { value.log2() } else { *value }).collect();
    let (first, length) = (*scaled.first()?, scaled.last()? - scaled.first()?);
    let steps = (length / scaled.windows(2).map(|pair| pair[1] - pair[0]).reduce(f64::min)?).round();
    if !(1.0..(4 * values.len()).clamp(100, MAX_LEVELS) as f64).contains(&steps) {
        return None;
    }
    let step = length / steps;
    let regular = (0..=steps as usize).map(|index| match first + index as f64 * step {
        value if is_log => value.exp2(),
        value if value.abs() < step * 1e-6 => 0.0,
        value => value,
    });
    let mut filled: Vec<_> = regular.collect();
    for (value, scaled) in values.iter().zip(scaled) {
        let index = (scaled - first) / step;
        *filled.get_mut(index.round() as usize).filter(|_| (index - index.round()).abs() < 0.01)? = *value;
    }
    Some(filled)
}

/// Sorts bars or cells, and refuses two at one position.
fn sort_cells(chart: &mut Chart) -> Result<(), String> {
    let (other, other_axis, advice) = match chart.kind {
        Kind::Heatmap => (1, Some(&chart.y), "a heatmap takes one row for each cell"),
        _ => (2, chart.z.as_ref(), "a bar chart takes one row for each bar"),
    };
    chart.points.sort_unstable_by(|a, b| a[0].total_cmp(&b[0]).then(a[other].total_cmp(&b[other])));
    let same =
        chart.points.windows(2).find(|pair| pair[0][0] == pair[1][0] && pair[0][other] == pair[1][other]);
    let Some([point, _]) = same else { return Ok(()) };
    let name = |axis: &Axis, level: f64| format!("{} = {}", axis.label, axis.levels()[level as usize]);
    let also = other_axis.map(|axis| format!(" and {}", name(axis, point[other]))).unwrap_or_default();
    Err(format!(
        "several rows have {}{also}, and {advice}; sum or average them with GROUP BY in a subquery",
        name(&chart.x, point[0])
    ))
}

/// Points that share an x are joined upwards on a rising line, such as a ROC curve, and downwards on a
/// falling one, such as a precision-recall curve.
fn follow_slope(line: &mut [Point]) {
    let mut heights =
        line.chunk_by(|a, b| a[0] == b[0]).map(|tied| tied[0][1].midpoint(tied[tied.len() - 1][1]));
    if let (Some(first), Some(last)) = (heights.next(), heights.next_back())
        && last < first
    {
        line.chunk_by_mut(|a, b| a[0] == b[0]).for_each(<[Point]>::reverse);
    }
}
