//! The points of one chart so far, thinned as they come.

use std::collections::btree_map::Entry;

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::common::{DataFusionError, Result, exec_err};
use datafusion::scalar::ScalarValue;
use serde::{Deserialize, Serialize};

use super::arrange::{Names, arrange, check_size, too_many_levels};
use super::columns::Column;
use super::plot::{DOC, bind, spec};
use super::spec::{ChartSpec, ValueKind};
use super::thinning::{MAX_WHOLE_POINTS, thin};
use crate::charts::text::label;
use crate::charts::{Kind, LeftOut, MAX_LEVELS, MAX_SERIES, Point, chart_type};
use crate::functions::support::aggregate::{AggregateFunction, Aggregation, Query, accumulator};
use crate::functions::support::arguments::plain;
use crate::functions::support::binding::Bound;
use crate::values::{Sections, join_sections, to_json};

pub static FUNCTION: AggregateFunction = AggregateFunction {
    doc: &DOC,
    bind,
    returns: chart_type,
    accumulator: accumulator::<ChartState>,
    works_in_windows: false,
};

/// Points are thinned again once they have grown by this factor, which keeps the total cost linear.
const THINNING_GROWTH: usize = 3;
/// From here on, different integers share a coordinate.
const INEXACT: f64 = (1u64 << 53) as f64;

#[derive(Default, Serialize, Deserialize)]
pub struct ChartState {
    spec: Option<ChartSpec>,
    names: [Names; 3],
    rows: u64,
    left_out: LeftOut,
    /// How many points the last thinning kept.
    kept: usize,
    #[serde(skip)]
    points: Vec<Point>,
}

impl ChartState {
    fn add_row(&mut self, spec: &ChartSpec, columns: &[Column], row: usize) {
        let mut point = [0.0; 3];
        for (coordinate, column) in point.iter_mut().zip(columns) {
            // Adding zero turns -0 into 0.
            *coordinate = column.coordinates.value(row) + 0.0;
        }
        let is_off_scale =
            |index: usize| spec.value_kind(index) == ValueKind::Logarithm && point[index] <= 0.0;
        if columns.iter().any(|column| column.coordinates.is_null(row)) {
            self.left_out.null += 1;
        } else if !point.iter().all(|coordinate| coordinate.is_finite()) {
            self.left_out.not_finite += 1;
        } else if is_off_scale(0) || is_off_scale(1) {
            self.left_out.not_positive += 1;
        } else {
            for ((column, names), hash) in columns.iter().zip(&mut self.names).zip(point) {
                if let Some(texts) = &column.texts
                    && let Entry::Vacant(entry) = names.entry(hash as u64)
                {
                    entry.insert(label(texts.value(row)));
                }
            }
            self.rows += 1;
            self.points.push(point);
        }
    }

    /// Brings the state back within its bounds, or refuses.
    fn enforce_limits(&mut self) -> Result<()> {
        let Some(spec) = &self.spec else { return Ok(()) };
        check_size(spec.kind, self.points.len()).map_err(DataFusionError::Execution)?;
        if self.names[2].len() > MAX_SERIES {
            return exec_err!(
                "{} has over {MAX_SERIES} different values, and more series than that cannot be told apart; \
                 filter the rows, or GROUP BY it for a chart each",
                spec.arguments[2].label
            );
        }
        if let Some(axis) = self.names.iter().position(|names| names.len() > MAX_LEVELS) {
            return Err(DataFusionError::Execution(too_many_levels(&spec.arguments[axis].label)));
        }
        if !spec.is_discrete() && self.points.len() > THINNING_GROWTH * self.kept.max(MAX_WHOLE_POINTS) {
            thin(&mut self.points, spec);
            self.kept = self.points.len();
        }
        Ok(())
    }
}

/// An id that labels a bar or a cell must keep every digit.
fn check_exact(spec: &ChartSpec, args: &[ArrayRef], columns: &[Column]) -> Result<()> {
    let labelling = match spec.kind {
        Kind::Bar => 1,
        Kind::Heatmap => 2,
        _ => 0,
    };
    for ((argument, array), column) in spec.arguments.iter().zip(args).zip(columns).take(labelling) {
        if plain(array.data_type()).is_integer()
            && column.coordinates.iter().flatten().any(|x| x.abs() >= INEXACT)
        {
            return exec_err!(
                "{} has integers too long to be placed exactly; cast it to VARCHAR",
                argument.label
            );
        }
    }
    Ok(())
}

impl Aggregation for ChartState {
    fn new(_: &Query) -> Self {
        Self::default()
    }

    fn update(&mut self, _: &Query, args: &[ArrayRef]) -> Result<()> {
        let Some((bound, args)) = args.split_last() else { return Ok(()) };
        let spec = match self.spec.take() {
            Some(spec) => spec,
            None => {
                let types: Vec<_> = args.iter().map(|array| array.data_type().clone()).collect();
                spec(&Bound::read(Some(bound))?, &types)?
            }
        };
        let columns =
            args.iter().zip(&spec.arguments).map(|(array, argument)| Column::new(array, argument.value_kind));
        let columns = columns.collect::<Result<Vec<_>>>()?;
        check_exact(&spec, args, &columns)?;
        (0..bound.len()).for_each(|row| self.add_row(&spec, &columns, row));
        self.spec = Some(spec);
        self.enforce_limits()
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.spec = self.spec.take().or(other.spec);
        self.names.iter_mut().zip(other.names).for_each(|(own, others)| own.extend(others));
        self.rows += other.rows;
        self.left_out.null += other.left_out.null;
        self.left_out.not_finite += other.left_out.not_finite;
        self.left_out.not_positive += other.left_out.not_positive;
        self.points.extend(other.points);
        self.enforce_limits()
    }

    fn finish(&mut self, _: &Query) -> Result<ScalarValue> {
        let Self { spec, names, rows, left_out, mut points, .. } = std::mem::take(self);
        let Some(spec) = spec else { return ScalarValue::try_from(chart_type()) };
        if !spec.is_discrete() && rows > MAX_WHOLE_POINTS as u64 {
            thin(&mut points, &spec);
        }
        arrange(&spec, points, &names, rows, left_out).map_err(DataFusionError::Execution)?.to_value()
    }

    fn unreserved_bytes(&self) -> usize {
        const BYTES_PER_NAME: usize = 128;
        let names: usize = self.names.iter().map(Names::len).sum();
        self.points.capacity() * size_of::<Point>() + names * BYTES_PER_NAME
    }

    fn is_small(&self) -> bool {
        true
    }

    fn save(&self) -> Result<Vec<u8>> {
        Ok(join_sections(Vec::new(), &[to_json(self).as_bytes(), bytemuck::cast_slice(&self.points)]))
    }

    fn load(_: &Query, saved: &[u8]) -> Result<Self> {
        let mut sections = Sections(saved);
        let gathering: Self = sections.json()?;
        Ok(Self { points: sections.numbers()?, ..gathering })
    }
}
