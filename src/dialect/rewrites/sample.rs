//! `TABLESAMPLE`, which DataFusion parses and then ignores.

use datafusion::arrow::datatypes::Fields;
use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::{Expr, Query, Spanned, TableFactor, TableSampleKind, TableSampleUnit};
use datafusion::sql::sqlparser::tokenizer::Span;

use crate::dialect::build::{column, first_rows, number, select_with, template};
use crate::dialect::syntax::{derived, error_at, parser_of, quoted, select_from};

enum Size {
    Share(f64),
    Rows(u64),
}

pub struct Sample {
    size: Size,
    seed: Option<i64>,
    span: Span,
}

impl Sample {
    /// Takes the clause off `factor`.
    pub fn take(factor: &mut TableFactor) -> Result<Option<Self>> {
        let (TableFactor::Table { sample, .. } | TableFactor::Derived { sample, .. }) = factor else {
            return Ok(None);
        };
        let Some(TableSampleKind::BeforeTableAlias(written) | TableSampleKind::AfterTableAlias(written)) =
            sample.take()
        else {
            return Ok(None);
        };
        let span = written.quantity.as_ref().map_or_else(|| factor.span(), |quantity| quantity.value.span());
        let size = written.quantity.as_ref().filter(|_| written.offset.is_none()).and_then(|quantity| {
            let amount: f64 = quantity.value.to_string().parse().ok()?;
            match quantity.unit? {
                TableSampleUnit::Percent => {
                    (0.0..=100.0).contains(&amount).then_some(Size::Share(amount / 100.0))
                }
                TableSampleUnit::Rows => (amount >= 0.0 && amount.fract() == 0.0)
                    .then_some(Size::Rows((amount as i64).cast_unsigned())),
            }
        });
        let seed = written.seed.as_ref().map(|seed| seed.value.to_string().parse()).transpose();
        match (size, seed) {
            (Some(size), Ok(seed)) => Ok(Some(Self { size, seed, span })),
            _ => Err(error_at(
                span,
                format!(
                    "cannot take {written}; give 0 to 100 PERCENT or a whole number of ROWS, and a whole number as the \
                     seed, as in TABLESAMPLE (10 PERCENT) REPEATABLE (42)"
                ),
            )),
        }
    }

    pub fn is_seeded(&self) -> bool {
        self.seed.is_some()
    }

    /// Other rows each time.
    pub fn random_rows(&self, source: TableFactor) -> Result<Box<Query>> {
        self.keep("*", source, template("random()", [])?)
    }

    /// The same rows each time, in whatever order and on however many threads they are read.
    ///
    /// A row's draw is a hash of its values, and of its number among equal rows, so that those are drawn independently.
    pub fn seeded_rows(&self, source: TableFactor, fields: &Fields) -> Result<Box<Query>> {
        let plain = fields.iter().filter(|field| !field.data_type().is_nested());
        let values: Vec<_> = plain
            .map(|field| match field.data_type() {
                hashed if hashed.is_numeric() || hashed.is_string() => quoted(field.name()),
                _ => format!("{{{0}: TRY_CAST({0} AS VARCHAR)}}", quoted(field.name())),
            })
            .collect();
        if values.is_empty() {
            let fault = "a sample with a seed needs a column that is not a list or struct; add an id, or leave the seed out";
            return Err(error_at(self.span, fault.to_owned()));
        }
        let seed = self.seed.unwrap_or_default();
        let hashed = format!("*, stable_random({}, {{seed: {seed}}}) AS \"(hash)\"", values.join(", "));
        let numbered = "*, row_number() OVER (PARTITION BY \"(hash)\") AS \"(copy)\"";
        let rows = select_from(numbered, derived(select_from(&hashed, source)?, None))?;
        let draw = template("stable_random($1, $2)", [column("(hash)"), column("(copy)")])?;
        self.keep("* EXCLUDE (\"(hash)\", \"(copy)\")", derived(rows, None), draw)
    }

    /// The rows with the lowest values of `draw`, which is uniform from 0 to 1.
    fn keep(&self, items: &str, source: TableFactor, draw: Expr) -> Result<Box<Query>> {
        let items = parser_of(items)?.parse_projection()?;
        match self.size {
            Size::Share(share) => {
                let condition = template("$1 < $2", [draw, number(format!("{share:?}"))])?;
                select_with(items, source, |select| select.selection = Some(condition))
            }
            Size::Rows(count) => Ok(first_rows(select_with(items, source, |_| {})?, draw, number(count))),
        }
    }
}
