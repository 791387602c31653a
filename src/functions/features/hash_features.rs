use std::rc::Rc;
use std::sync::Arc;

use ctrsql_learn::murmur::{self, Murmur};
use ctrsql_learn::text::Text;
use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::logical_expr::Expr;

use super::assemble::{IndexColumn, assemble};
use super::column::{FeatureColumn, NUMBERS, feature_list, role};
use super::cross::{self, CROSS, Spelling};
use super::expressions;
use super::level_names::LevelNames;
use crate::functions::support::arguments::plain;
use crate::functions::support::binding::{Bound, BoundColumn, Call};
use crate::functions::support::column_indices;
use crate::functions::support::column_list::{EXCLUDE, INCLUDE};
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;
use crate::functions::support::scalar::{Batch, ScalarFunction};
use crate::values::{Layout, MAX_VECTOR_SIZE, Recent, Recipe, Role, WrittenLayout, vector_type};

static DOC: FunctionDoc = FunctionDoc {
    name: "hash_features",
    section: Section::Features,
    syntax: "hash_features(cols [, options])",
    description: "Hashes columns into a vector, with the indices of Spark's FeatureHasher: MurmurHash3 (x86, \
        32 bits, seed 42) of the feature's text, such as `site=a`, modulo the buckets. Features that collide add up.",
    options: &[
        option("buckets", "262144", "the size of the vector"),
        option("numbers", "'value'", "what a numeric column gives: `'value'`, `'category'` or `'log_bin'`"),
        option(
            "float_spelling",
            "'plain'",
            "how floats and decimals are spelt as categories: `'plain'` gives `260` for 260.0, as for an integer; \
             `'spark'` gives `260.0`, `1.0E-5` and `1.50`, and so Spark's indices",
        ),
        CROSS,
        INCLUDE,
        EXCLUDE,
    ],
    example: "SELECT hash_features(site, price, {buckets: 10000}) AS features\nFROM (VALUES ('1fbe01fe', 2.5), ('a', NULL)) AS t(site, price);",
};

pub static FUNCTION: ScalarFunction = ScalarFunction { doc: &DOC, bind, returns: vector_type, run };

struct Settings {
    buckets: u32,
    numbers: Role,
    spark_floats: bool,
    cross: Vec<Vec<usize>>,
}

impl Settings {
    fn parse(options: &Options, names: &[&str]) -> Result<Self> {
        Ok(Self {
            buckets: options.or_default().integer("buckets", 1..=MAX_VECTOR_SIZE.into())? as u32,
            numbers: options.or_default().choice("numbers", NUMBERS)?,
            spark_floats: options
                .or_default()
                .choice("float_spelling", &[("plain", false), ("spark", true)])?,
            cross: cross::parse(options, names)?,
        })
    }

    fn role(&self, column: &BoundColumn, data_type: &DataType) -> Role {
        let is_fractional = plain(data_type).is_numeric() && !plain(data_type).is_integer();
        match role(column, data_type, self.numbers) {
            Role::Category if self.spark_floats && is_fractional => Role::SparkCategory,
            role => role,
        }
    }
}

fn bind(call: Call) -> Result<Vec<Expr>> {
    let list = feature_list(&call, 0)?;
    let settings = Settings::parse(&list.options, &list.names())?;
    // Spark's spelling of a number depends on its type, and that of an instant on its zone. Scoring must restore them.
    let depends_on_type = |data_type: &DataType| match data_type {
        DataType::Timestamp(_, Some(_)) => call.time_zone.is_some(),
        _ => settings.spark_floats && data_type.is_numeric(),
    };
    expressions::record(&call, list, depends_on_type)
}

/// What follows from a call and the types of its columns, and so holds for every batch.
struct Plan {
    settings: Settings,
    roles: Vec<Role>,
    layout: WrittenLayout,
}

impl Plan {
    fn new(bound: &Bound, arrays: &[ArrayRef], fitted: &[Option<String>]) -> Result<Self> {
        let names: Vec<&str> = bound.columns.iter().map(|column| column.name.as_str()).collect();
        let settings = Settings::parse(&bound.options(&DOC)?, &names)?;
        let columns = bound.columns.iter().zip(arrays);
        let roles: Vec<_> = columns.map(|(column, array)| settings.role(column, array.data_type())).collect();
        let name = |position: usize| names[position].to_owned();
        let recipe = Recipe::HashFeatures {
            columns: roles.iter().enumerate().map(|(position, &role)| (name(position), role)).collect(),
            cross: settings.cross.iter().map(|parts| parts.iter().copied().map(name).collect()).collect(),
        };
        Ok(Self {
            layout: Layout::new(settings.buckets, recipe)
                .with_sources(expressions::sources(bound, fitted))
                .into(),
            settings,
            roles,
        })
    }

    fn of(bound: &Arc<Bound>, arrays: &[ArrayRef], fitted: &[Option<String>]) -> Result<Rc<Self>> {
        type Key = (Arc<Bound>, Vec<DataType>, Vec<Option<String>>);
        thread_local! {
            static PLANS: Recent<Key, Rc<Plan>> = Recent::default();
        }
        let types = || arrays.iter().map(|array| array.data_type());
        let fits = |key: &Key| Arc::ptr_eq(&key.0, bound) && types().eq(&key.1) && key.2 == fitted;
        let make = || {
            let key = (Arc::clone(bound), types().cloned().collect(), fitted.to_vec());
            Ok((key, Rc::new(Self::new(bound, arrays, fitted)?)))
        };
        PLANS.with(|plans| plans.get(fits, make))
    }
}

fn run(batch: &Batch) -> Result<ArrayRef> {
    let (bound, arrays) = batch.column_list(0)?;
    let plan = Plan::of(&bound, &arrays, &expressions::checksums(&batch.arguments_from(arrays.len())?)?)?;
    let columns = bound.columns.iter().zip(&arrays).zip(&plan.roles);
    let columns = columns.map(|((bound, array), &role)| FeatureColumn::new(&bound.name, array, role));
    let indices = hash_columns(columns, &plan.settings.cross, plan.settings.buckets, batch.rows, None)?;
    let names = bound.columns.iter().map(|column| column.name.as_str());
    column_indices::record(
        plan.settings.buckets,
        batch.rows,
        names.zip(indices.iter().map(IndexColumn::indices)),
    );
    assemble(&indices, batch.rows, plan.layout.clone())
}

/// The indices of each column, and then of each cross.
pub fn hash_columns(
    given: impl Iterator<Item = Result<FeatureColumn>>,
    cross: &[Vec<usize>],
    buckets: u32,
    rows: usize,
    mut names: Option<&mut LevelNames>,
) -> Result<Vec<IndexColumn>> {
    let mut hash_and_name = |column: &FeatureColumn, prefix: &[&str]| {
        let start = prefix.iter().fold(Murmur::of(b""), |hash, part| hash.then(part.as_bytes()));
        let indices = hash(column, start, buckets);
        if let Some(names) = &mut names {
            for (row, item) in (0..rows).flat_map(|row| column.items.of_row(row).map(move |item| (row, item)))
            {
                let level = column.texts.as_ref().map_or(&[][..], |texts| texts.get(item).bytes());
                names.add(row, indices.indices()[item], prefix.concat() + &String::from_utf8_lossy(level));
            }
        }
        indices
    };
    let (mut columns, mut indices) = (Vec::new(), Vec::new());
    for column in given {
        let column = column?;
        indices.push(hash_and_name(&column, &[&column.name, if column.texts.is_some() { "=" } else { "" }]));
        // Dropped at once otherwise, so that the next column reuses its memory while it is in cache.
        columns.extend((!cross.is_empty()).then_some(column));
    }
    for parts in cross {
        let whole_text = |crossed: &FeatureColumn| Ok(hash_and_name(crossed, &[]));
        indices.push(cross::with_group(&columns, parts, rows, Spelling::Feature, whole_text)?);
    }
    Ok(indices)
}

fn hash(column: &FeatureColumn, prefix: Murmur, buckets: u32) -> IndexColumn {
    let Some(texts) = &column.texts else {
        let items = column.values.as_ref().map_or(0, |values| values.len());
        return IndexColumn::new(column, vec![murmur::bucket(prefix.finish(), buckets); items]);
    };
    let mut hashes = vec![0; texts.cells.len()];
    if !prefix.finish_short_cells(bytemuck::cast_slice(&texts.cells), &mut hashes) {
        for (item, hash) in hashes.iter_mut().enumerate().filter(|(item, _)| column.items.is_present(*item)) {
            if let Text::Long(text) = texts.get(item) {
                *hash = prefix.then(text).finish();
            }
        }
    }
    murmur::to_buckets(&mut hashes, buckets);
    IndexColumn::new(column, hashes)
}
