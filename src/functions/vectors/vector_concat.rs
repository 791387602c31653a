use datafusion::arrow::array::ArrayRef;
use datafusion::common::{Result, exec_err};
use foldhash::HashMap;

use crate::functions::support::arguments::Kind;
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::scalar::{Batch, ScalarFunction};
use crate::values::{Layout, MAX_VECTOR_SIZE, Recipe, VectorBuilder, Vectors, vector_type};

static DOC: FunctionDoc = FunctionDoc {
    name: "vector_concat",
    section: Section::Vectors,
    syntax: "vector_concat(a, b, ...)",
    description: "Vectors laid end to end, as by Spark's VectorAssembler. NULL if any of them is NULL.",
    options: &[],
    example: "SELECT vector_concat(sparse_vector(3, [1]), sparse_vector(2, [0], [2.5])) AS v;",
};

pub static FUNCTION: ScalarFunction = ScalarFunction {
    doc: &DOC,
    bind: |call| {
        let kinds = vec![Kind::Vector; call.args.len()];
        call.expect(&kinds, 1)
    },
    returns: vector_type,
    run,
};

fn joined<'a>(layouts: impl Iterator<Item = &'a Layout>) -> Result<Layout> {
    let mut parts = Vec::new();
    for layout in layouts {
        match &layout.recipe {
            Recipe::VectorConcat { parts: inner } => parts.extend_from_slice(inner),
            _ => parts.push(layout.clone()),
        }
    }
    let size: u64 = parts.iter().map(|part| u64::from(part.size)).sum();
    if size > MAX_VECTOR_SIZE.into() {
        return exec_err!("the joined size {size} is past the limit of {MAX_VECTOR_SIZE}; use fewer buckets");
    }
    Ok(Layout::new(size as u32, Recipe::VectorConcat { parts }))
}

fn run(batch: &Batch) -> Result<ArrayRef> {
    let columns: Vec<Vectors> =
        (0..batch.count()).map(|position| Vectors::new(&batch.argument(position)?)).collect::<Result<_>>()?;
    concat(&columns, batch.rows)
}

pub fn concat(columns: &[Vectors], rows: usize) -> Result<ArrayRef> {
    let mut vectors = VectorBuilder::with_capacity(rows, 0);
    let mut layouts: HashMap<Vec<usize>, usize> = HashMap::default();
    let (mut positions, mut entries) = (Vec::new(), Vec::new());
    for row in 0..rows {
        positions.clear();
        entries.clear();
        let mut offset = 0u32;
        for (column, part) in columns.iter().map_while(|column| Some((column, column.get(row)?))) {
            positions.push(part.layout);
            // An overflow is refused with the layout, below.
            entries.extend(part.entries().map(|(index, value)| (offset.wrapping_add(index), value)));
            offset = offset.wrapping_add(column.layouts()[part.layout].size);
        }
        if positions.len() < columns.len() {
            vectors.push_null();
            continue;
        }
        match layouts.get(&positions) {
            Some(&layout) => vectors.reuse_layout(layout),
            None => {
                let layout = joined(
                    columns.iter().zip(&positions).map(|(column, &position)| &*column.layouts()[position]),
                )?;
                layouts.insert(positions.clone(), vectors.add_layout(layout));
            }
        }
        vectors.push_entries(&mut entries);
    }
    vectors.finish()
}
