//! The sections that follow the trees of a model with categories. docs/formats-models.md describes them.

use std::borrow::Cow;

use bytemuck::cast_slice;
use ctrsql_learn::trees::{Categories, Ensemble, Input, Table};
use datafusion::common::Result;

use super::envelope::{Sections, damaged};

pub fn write(ensemble: &Ensemble) -> Vec<Cow<'_, [u8]>> {
    let Categories { ends, prior, tables, inputs } = &ensemble.categories;
    let sets: Vec<u64> = ensemble.trees.iter().flatten().map(|node| node.levels).collect();
    let input = |input: &Input| match *input {
        Input::Level(category) => [0, category],
        Input::Mean(table) => [1, table],
        Input::Count(table) => [2, table],
    };
    let inputs: Vec<[u32; 2]> = inputs.iter().map(input).collect();
    let mut sections: Vec<Cow<[u8]>> = vec![
        cast_slice(&sets).to_vec().into(),
        cast_slice(ends).into(),
        prior.to_le_bytes().to_vec().into(),
        cast_slice(&inputs).to_vec().into(),
        (tables.len() as u32).to_le_bytes().to_vec().into(),
    ];
    for Table { categories, keys, statistics } in tables {
        sections
            .extend([cast_slice(categories), cast_slice(keys), cast_slice(statistics)].map(Cow::Borrowed));
    }
    sections
}

/// Adds the categories to trees that were just read. They are not yet known to be sound.
pub fn read(ensemble: &mut Ensemble, sections: &mut Sections) -> Result<()> {
    let sets: Vec<u64> = sections.numbers()?;
    if sets.len() != ensemble.trees.iter().map(Vec::len).sum::<usize>() {
        return Err(damaged());
    }
    ensemble.trees.iter_mut().flatten().zip(sets).for_each(|(node, levels)| node.levels = levels);
    let (ends, prior) = (sections.numbers()?, sections.numbers()?.pop().ok_or_else(damaged)?);
    let input = |[kind, number]: [u32; 2]| match kind {
        0 => Ok(Input::Level(number)),
        1 => Ok(Input::Mean(number)),
        2 => Ok(Input::Count(number)),
        _ => Err(damaged()),
    };
    let inputs = sections.numbers()?.into_iter().map(input).collect::<Result<_>>()?;
    let count: u32 = sections.numbers()?.pop().ok_or_else(damaged)?;
    let table = |_| {
        Ok(Table {
            categories: sections.numbers()?,
            keys: sections.numbers()?,
            statistics: sections.numbers()?,
        })
    };
    ensemble.categories =
        Categories { ends, prior, inputs, tables: (0..count).map(table).collect::<Result<_>>()? };
    Ok(())
}
