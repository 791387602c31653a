use std::collections::BTreeMap;

use datafusion::arrow::array::ArrayRef;
use datafusion::common::Result;
use datafusion::logical_expr::Expr;

use super::assemble::{IndexColumn, assemble};
use super::column::{FeatureColumn, NUMBERS, role};
use super::cross::{self, CROSS, Spelling};
use crate::functions::support::binding::Call;
use crate::functions::support::column_list::{ColumnList, EXCLUDE, INCLUDE};
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;
use crate::functions::support::scalar::{Batch, ScalarFunction};
use crate::learn::murmur::{self, Murmur};
use crate::learn::text::Text;
use crate::values::{Layout, MAX_VECTOR_SIZE, Recipe, Role, vector_type};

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
            buckets: options
                .integer("buckets", 1..=MAX_VECTOR_SIZE.into())?
                .map_or(1 << 18, |buckets| buckets as u32),
            numbers: options.choice("numbers", NUMBERS)?.unwrap_or(Role::Value),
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

fn run(batch: &Batch) -> Result<ArrayRef> {
    let (bound, arrays) = batch.column_list(0)?;
    let names: Vec<&str> = bound.columns.iter().map(|column| column.name.as_str()).collect();
    let Settings { buckets, numbers, cross } = Settings::parse(&bound.options(&DOC)?, &names)?;
    let (mut roles, mut columns, mut indices) = (BTreeMap::new(), Vec::new(), Vec::new());
    for (bound, array) in bound.columns.iter().zip(&arrays) {
        let role = role(bound, array.data_type(), numbers);
        let column = FeatureColumn::new(&bound.name, array, role)?;
        let name = Murmur::of(bound.name.as_bytes());
        indices.push(hash(&column, if column.texts.is_some() { name.then(b"=") } else { name }, buckets));
        roles.insert(bound.name.clone(), role);
        // Dropped at once otherwise, so that the next column reuses its memory while it is in cache.
        columns.extend((!cross.is_empty()).then_some(column));
    }
    for parts in &cross {
        let whole_text = |crossed: &FeatureColumn| Ok(hash(crossed, Murmur::of(b""), buckets));
        indices.push(cross::with_group(&columns, parts, batch.rows, Spelling::Feature, whole_text)?);
    }
    let cross =
        cross.iter().map(|parts| parts.iter().map(|&part| names[part].to_owned()).collect()).collect();
    assemble(&indices, batch.rows, Layout::new(buckets, Recipe::HashFeatures { columns: roles, cross }))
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
