use ctrsql_learn::random::mix_into_rows;
use ctrsql_learn::roles::{CELL_SEPARATOR, LogSketch};
use datafusion::arrow::array::{Array, ArrayRef, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::common::hash_utils::{QualityRandomState, create_hashes};
use datafusion::common::{Result, exec_err};
use datafusion::logical_expr::Expr;
use datafusion::scalar::ScalarValue;
use serde::{Deserialize, Serialize};
use serde_json::json;
use xxhash_rust::xxh3::xxh3_64;

use super::choose::{ELEMENT_SEPARATOR, Limits, choose};
use super::elements::{Cells, for_each_element};
use super::leaves::{Leaf, field, leaves};
use super::settings::Settings;
use crate::functions::features::cross::{self, CROSS};
use crate::functions::features::expressions;
use crate::functions::support::aggregate::{AggregateFunction, Aggregation, Query, accumulator};
use crate::functions::support::binding::{Bound, Call};
use crate::functions::support::column_list::{ColumnList, EXCLUDE, INCLUDE};
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::values::auto_columns::{AutoColumn, AutoColumns, AutoCross, ColumnRole, Input};
use crate::values::{
    AutoEncoder, Layout, MAX_VECTOR_SIZE, Recipe, Sources, auto_encoder_type, damaged, to_json,
};

/// The levels that keep their names, over all columns: about 100 kB of layout.
const NAMED_LEVELS: usize = 8192;
/// The least and most for one column.
const NAMED_LEVELS_PER_COLUMN: (usize, usize) = (16, 1024);
/// A sampled cell is cut off here, which bounds the sample's memory.
const MAX_CELL_BYTES: usize = 512;
/// The cells' hashes that are held at once: 8 MB. The later columns of a wide batch are hashed twice.
const KEPT_HASHES: usize = 1 << 20;
/// The most ignored columns that an error explains.
const EXPLAINED_COLUMNS: usize = 10;

static DOC: FunctionDoc = FunctionDoc {
    name: "auto_features_fit",
    section: Section::Features,
    syntax: "auto_features_fit(cols, options)",
    description: "An aggregate that chooses a role for each column, in one pass, and gives the encoder for \
        `auto_features`. It leaves out constants and row ids, and with a warning any column that gives the label \
        away. `column_roles` shows its choices, and [Automatic features](auto-features.md) has the rules.",
    options: &[
        option(
            "label",
            "",
            "the name of the label's column, which must be in the list; NULL if there is none",
        ),
        option(
            "roles",
            "",
            "roles that replace its own choices, as in `{zip: 'category'}` or `'zip=category,age=number'`: `'category'`, `'number'`, `'time'`, \
             `'list'`, `'text'` or `'ignored'`",
        ),
        CROSS,
        option("buckets", "1048576", "the most buckets for the hashed levels of one column or cross"),
        option(
            "linear",
            "false",
            "whether the vectors are for `logreg_train`. From a million rows on, a number then gets finer bins and no \
             feature for its value, which makes the vectors a quarter of the size",
        ),
        INCLUDE,
        EXCLUDE,
    ],
    example: "SELECT auto_features_fit(*, {label: 'click'}) AS encoder FROM 'data/avazu_sample.csv';",
};

pub static FUNCTION: AggregateFunction = AggregateFunction {
    doc: &DOC,
    bind,
    returns: auto_encoder_type,
    accumulator: accumulator::<Fitting>,
    works_in_windows: false,
};

fn bind(call: Call) -> Result<Vec<Expr>> {
    let list = ColumnList::parse_with_vectors(&call, 0)?;
    list.check(|_| true, "")?;
    Settings::parse(
        &list.options,
        &leaves(list.columns.iter().map(|column| (&*column.name, &column.data_type))),
    )?;
    expressions::record(&call, list, |_| false)
}

/// What the first batch fixes for its group, and the sketch of all batches.
#[derive(Serialize, Deserialize)]
struct Started {
    bound: Bound,
    sources: Sources,
    leaves: Vec<Leaf>,
    label: Option<usize>,
    sketch: LogSketch,
}

impl Started {
    fn new(args: &[ArrayRef]) -> Result<Self> {
        let bound = Bound::read(args.last().map(|last| &**last))?;
        let fitted = args.get(bound.columns.len()..args.len() - 1).ok_or_else(damaged)?;
        let leaves =
            leaves(bound.columns.iter().zip(args).map(|(column, array)| (&*column.name, array.data_type())));
        Ok(Self {
            sources: expressions::sources(&bound, &expressions::checksums(fitted)?),
            label: Settings::parse(&bound.options(&DOC)?, &leaves)?.label,
            sketch: LogSketch::new(leaves.len()),
            leaves,
            bound,
        })
    }

    fn update(&mut self, args: &[ArrayRef]) -> Result<()> {
        let rows = args[0].len();
        let mut arrays = Vec::new();
        for leaf in &mut self.leaves {
            let array = (leaf.input != Input::Other)
                .then(|| field(&leaf.column, &args[leaf.position], &leaf.path))
                .transpose()?;
            leaf.has_nulls |= array.as_ref().is_some_and(|array| array.logical_null_count() > 0);
            arrays.push(array);
        }
        let hash = |array: &Option<ArrayRef>, row_hashes: &mut [u64]| -> Result<Vec<u64>> {
            let mut hashes = vec![0; rows];
            create_hashes(array, &QualityRandomState::with_seed(0), &mut hashes)?;
            mix_into_rows(&mut hashes, row_hashes);
            Ok(hashes)
        };
        let (mut row_hashes, mut label_hashes, mut kept) = (vec![0; rows], vec![0; rows], Vec::new());
        for (column, array) in arrays.iter().enumerate() {
            let hashes = hash(array, &mut row_hashes)?;
            kept.push((column * rows < KEPT_HASHES).then_some(hashes));
        }
        for (column, (array, kept)) in arrays.iter().zip(kept).enumerate() {
            let hashes = kept.map_or_else(|| hash(array, &mut vec![0; rows]), Ok)?;
            self.sketch.add_levels(column, &hashes, &row_hashes);
            if self.label == Some(column) {
                label_hashes = hashes;
            }
        }

        // In parts, so that the sample's threshold can fall before the cells of the next part are written out.
        const PART_ROWS: usize = 1024;
        for start in (0..rows).step_by(PART_ROWS) {
            let part = start..rows.min(start + PART_ROWS);
            let sampled = part.filter(|&row| self.sketch.count_row(label_hashes[row], row_hashes[row]));
            let sampled = UInt32Array::from_iter_values(sampled.map(|row| row as u32).collect::<Vec<_>>());
            if sampled.is_empty() {
                continue;
            }
            for (&row, cells) in sampled.values().iter().zip(self.cells(&arrays, &sampled)?) {
                self.sketch.sample_row(label_hashes[row as usize], row_hashes[row as usize], cells);
            }
        }
        Ok(())
    }

    /// The cells of the `sampled` rows, in the sketch's form.
    fn cells(&self, arrays: &[Option<ArrayRef>], sampled: &UInt32Array) -> Result<Vec<String>> {
        let mut rows = vec![String::new(); sampled.len()];
        let push = |row: &mut String, whole: &[u8]| {
            let mut text = String::from_utf8_lossy(&whole[..whole.len().min(MAX_CELL_BYTES)]);
            // Long texts that start alike must stay different levels.
            if whole.len() > MAX_CELL_BYTES {
                *text.to_mut() += &format!("{:x}", xxh3_64(whole));
            }
            row.extend(text.chars().map(|letter| match letter {
                CELL_SEPARATOR | ELEMENT_SEPARATOR => char::REPLACEMENT_CHARACTER,
                other => other,
            }));
        };
        for (leaf, array) in self.leaves.iter().zip(arrays) {
            match (leaf.input, array.as_ref().map(|array| take(array, sampled, None)).transpose()?) {
                (_, None) => {}
                (Input::Elements | Input::ValuedElements, Some(array)) => {
                    let starts: Vec<usize> = rows.iter().map(String::len).collect();
                    for_each_element(
                        &leaf.column,
                        &array,
                        leaf.input == Input::ValuedElements,
                        |row, element, _| {
                            let length = rows[row].len() - starts[row];
                            if length < MAX_CELL_BYTES {
                                rows[row].extend((length > 0).then_some(ELEMENT_SEPARATOR));
                                push(&mut rows[row], element);
                            }
                        },
                    )?
                }
                (_, Some(array)) => {
                    let cells = Cells::new(&array)?;
                    rows.iter_mut()
                        .enumerate()
                        .for_each(|(row, text)| push(text, cells.get(row).unwrap_or_default()));
                }
            }
            rows.iter_mut().for_each(|row| row.push(CELL_SEPARATOR));
        }
        Ok(rows)
    }

    fn finish(mut self, query: &Query) -> Result<ScalarValue> {
        let (options, rows) = (self.bound.options(&DOC)?, self.sketch.rows());
        let settings = Settings::parse(&options, &self.leaves)?;
        let frequent_levels = (NAMED_LEVELS / self.leaves.len().max(1))
            .clamp(NAMED_LEVELS_PER_COLUMN.0, NAMED_LEVELS_PER_COLUMN.1);
        let limits = Limits {
            rows: rows as f64,
            frequent_levels,
            buckets: settings.buckets,
            is_linear: settings.is_linear,
        };
        let (mut columns, mut warnings) = (Vec::new(), Vec::new());
        for ((leaf, sample), given) in
            self.leaves.iter().zip(self.sketch.columns(self.label)).zip(&settings.roles)
        {
            let is_cast_to_text = self.bound.columns[leaf.position].as_category;
            let (column, warning) =
                choose(leaf, &sample, given.or(is_cast_to_text.then_some(ColumnRole::Category)), &limits)?;
            columns.push(column);
            warnings.extend(warning);
        }
        if !warnings.is_empty() {
            query.warn(&warnings.join("\n"));
        }
        check_usable(&columns)?;
        let crosses = match settings.crosses {
            Some(listed) => listed,
            None => {
                let crossable: Vec<usize> =
                    (0..columns.len()).filter(|&column| can_cross(&columns[column])).collect();
                let names: Vec<String> = crossable.iter().map(|&column| columns[column].name()).collect();
                let pairs = cross::parse(&options, &names.iter().map(String::as_str).collect::<Vec<_>>())?;
                pairs.into_iter().map(|pair| pair.into_iter().map(|part| crossable[part]).collect()).collect()
            }
        };
        let crosses =
            crosses.into_iter().map(|parts| auto_cross(&columns, parts, &limits)).collect::<Result<_>>()?;
        let auto = AutoColumns { columns, crosses };
        let size = auto.starts().pop().unwrap_or_default();
        if size > MAX_VECTOR_SIZE.into() {
            return exec_err!(
                "the vector's size {size} is past the limit of {MAX_VECTOR_SIZE}; lower the option buckets"
            );
        }
        let cross: Vec<_> = auto.crosses.iter().map(|cross| auto.cross_name(cross)).collect();
        let options = json!({"label": self.label.map(|label| self.leaves[label].name()), "cross": cross, "buckets": settings.buckets});
        let used: foldhash::HashSet<_> = auto.used().map(|column| &column.column).collect();
        self.sources.expressions.retain(|name, _| used.contains(name));
        AutoEncoder::value(
            &Layout::new(size as u32, Recipe::AutoFeatures(auto)).with_sources(self.sources),
            rows,
            options,
        )
    }
}

fn check_usable(columns: &[AutoColumn]) -> Result<()> {
    if columns.iter().any(|column| column.role.gives_features()) {
        return Ok(());
    }
    let explain = |column: &AutoColumn| format!("{} ({})", column.name(), column.reason);
    let explained: Vec<_> = columns.iter().take(EXPLAINED_COLUMNS).map(explain).collect();
    exec_err!(
        "no usable column is left among {}{}; add columns that describe a row, or give one a role with the option roles",
        explained.join(", "),
        if columns.len() > EXPLAINED_COLUMNS { " and the others" } else { "" }
    )
}

fn can_cross(column: &AutoColumn) -> bool {
    matches!(column.role, ColumnRole::Category | ColumnRole::Number | ColumnRole::Time)
}

fn auto_cross(columns: &[AutoColumn], parts: Vec<usize>, limits: &Limits) -> Result<AutoCross> {
    let mut levels = 1.0;
    for column in parts.iter().map(|&part| &columns[part]) {
        if !can_cross(column) {
            return exec_err!(
                "cross names {}, whose role is '{}' ({}); cross only categories, numbers and times",
                column.name(),
                column.role.name(),
                column.reason
            );
        }
        levels *= column.distinct.min(column.offsets().end) as f64 + 1.0;
    }
    Ok(AutoCross { columns: parts, buckets: limits.buckets_for(limits.rows.min(levels)) })
}

#[derive(Default)]
struct Fitting(Option<Started>);

impl Aggregation for Fitting {
    fn new(_: &Query) -> Self {
        Self::default()
    }

    fn update(&mut self, _: &Query, args: &[ArrayRef]) -> Result<()> {
        match &mut self.0 {
            Some(started) => started.update(args),
            None => self.0.insert(Started::new(args)?).update(args),
        }
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        match (&mut self.0, other.0) {
            (Some(ours), Some(theirs)) => {
                ours.leaves
                    .iter_mut()
                    .zip(theirs.leaves)
                    .for_each(|(ours, theirs)| ours.has_nulls |= theirs.has_nulls);
                ours.sketch.merge(theirs.sketch);
            }
            (None, theirs) => self.0 = theirs,
            (Some(_), None) => {}
        }
        Ok(())
    }

    fn finish(&mut self, query: &Query) -> Result<ScalarValue> {
        self.0
            .take()
            .map_or_else(|| ScalarValue::try_from(auto_encoder_type()), |started| started.finish(query))
    }

    fn unreserved_bytes(&self) -> usize {
        self.0.as_ref().map_or(0, |started| started.sketch.bytes())
    }

    fn is_small(&self) -> bool {
        self.0.is_none()
    }

    fn save(&self) -> Result<Vec<u8>> {
        Ok(to_json(&self.0).into_bytes())
    }

    fn load(_: &Query, saved: &[u8]) -> Result<Self> {
        serde_json::from_slice(saved).map(Self).map_err(|_| damaged())
    }
}
