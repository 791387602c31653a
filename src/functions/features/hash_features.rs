use std::rc::Rc;
use std::sync::Arc;

use ctrsql_learn::murmur::{self, Murmur};
use ctrsql_learn::text::Text;
use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::logical_expr::Expr;

use super::assemble::{IndexColumn, assemble};
use super::column::{FeatureColumn, NUMBERS, role};
use super::cross::{self, CROSS, Spelling};
use crate::functions::support::binding::{Bound, Call};
use crate::functions::support::column_indices;
use crate::functions::support::column_list::{ColumnList, EXCLUDE, INCLUDE};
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
    cross: Vec<Vec<usize>>,
}

impl Settings {
    fn parse(options: &Options, names: &[&str]) -> Result<Self> {
        Ok(Self {
            buckets: options.or_default().integer("buckets", 1..=MAX_VECTOR_SIZE.into())? as u32,
            numbers: options.or_default().choice("numbers", NUMBERS)?,
            cross: cross::parse(options, names)?,
        })
    }
}

fn bind(call: Call) -> Result<Vec<Expr>> {
    let list = ColumnList::parse(&call, 0)?;
    list.check_feature_types()?;
    Settings::parse(&list.options, &list.names())?;
    list.into_arguments()
}

/// What follows from a call and the types of its columns, and so holds for every batch.
struct Plan {
    settings: Settings,
    roles: Vec<Role>,
    layout: WrittenLayout,
}

impl Plan {
    fn new(bound: &Bound, arrays: &[ArrayRef]) -> Result<Self> {
        let names: Vec<&str> = bound.columns.iter().map(|column| column.name.as_str()).collect();
        let settings = Settings::parse(&bound.options(&DOC)?, &names)?;
        let columns = bound.columns.iter().zip(arrays);
        let roles: Vec<_> =
            columns.map(|(column, array)| role(column, array.data_type(), settings.numbers)).collect();
        let name = |place: usize| names[place].to_owned();
        let recipe = Recipe::HashFeatures {
            columns: roles.iter().enumerate().map(|(place, &role)| (name(place), role)).collect(),
            cross: settings.cross.iter().map(|parts| parts.iter().copied().map(name).collect()).collect(),
        };
        Ok(Self { layout: Layout::new(settings.buckets, recipe).into(), settings, roles })
    }

    fn of(bound: &Arc<Bound>, arrays: &[ArrayRef]) -> Result<Rc<Self>> {
        type Key = (Arc<Bound>, Vec<DataType>);
        thread_local! {
            static PLANS: Recent<Key, Rc<Plan>> = Recent::default();
        }
        let types = || arrays.iter().map(|array| array.data_type());
        let fits = |(known, known_types): &Key| Arc::ptr_eq(known, bound) && types().eq(known_types);
        let make =
            || Ok(((Arc::clone(bound), types().cloned().collect()), Rc::new(Self::new(bound, arrays)?)));
        PLANS.with(|plans| plans.get(fits, make))
    }
}

fn run(batch: &Batch) -> Result<ArrayRef> {
    let (bound, arrays) = batch.column_list(0)?;
    let plan = Plan::of(&bound, &arrays)?;
    let Settings { buckets, cross, .. } = &plan.settings;
    let (mut columns, mut indices) = (Vec::new(), Vec::with_capacity(arrays.len() + cross.len()));
    for ((bound, array), &role) in bound.columns.iter().zip(&arrays).zip(&plan.roles) {
        let column = FeatureColumn::new(&bound.name, array, role)?;
        let name = Murmur::of(bound.name.as_bytes());
        indices.push(hash(&column, if column.texts.is_some() { name.then(b"=") } else { name }, *buckets));
        // Dropped at once otherwise, so that the next column reuses its memory while it is in cache.
        columns.extend((!cross.is_empty()).then_some(column));
    }
    for parts in cross {
        let whole_text = |crossed: &FeatureColumn| Ok(hash(crossed, Murmur::of(b""), *buckets));
        indices.push(cross::with_group(&columns, parts, batch.rows, Spelling::Feature, whole_text)?);
    }
    let names = bound.columns.iter().map(|column| column.name.as_str());
    column_indices::record(*buckets, batch.rows, names.zip(indices.iter().map(IndexColumn::indices)));
    assemble(&indices, batch.rows, plan.layout.clone())
}

fn hash(column: &FeatureColumn, prefix: Murmur, buckets: u32) -> IndexColumn {
    let Some(texts) = &column.texts else {
        let items = column.values.as_ref().map_or(0, |values| values.len());
        return IndexColumn::new(column, vec![murmur::bucket(prefix.finish(), buckets); items]);
    };
    let mut hashes = vec![0; texts.cells.len()];
    prefix.finish_cells(bytemuck::cast_slice(&texts.cells), &mut hashes);
    if texts.has_long() {
        for (item, hash) in hashes.iter_mut().enumerate().filter(|(item, _)| column.items.is_present(*item)) {
            if let Text::Long(text) = texts.get(item) {
                *hash = prefix.then(text).finish();
            }
        }
    }
    murmur::to_buckets(&mut hashes, buckets);
    IndexColumn::new(column, hashes)
}
