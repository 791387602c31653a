use ctrsql_learn::level_counts::LevelCounts;
use ctrsql_learn::text::{Text, TextMap, is_short};
use datafusion::arrow::array::ArrayRef;
use datafusion::common::{Result, exec_err};
use datafusion::logical_expr::Expr;
use datafusion::scalar::ScalarValue;

use super::column::{FeatureColumn, NUMBERS, feature_list, role};
use super::cross::{self, CROSS, Spelling};
use crate::error::sql_error;
use crate::functions::support::aggregate::{AggregateFunction, Aggregation, Query, accumulator};
use crate::functions::support::binding::{Bound, Call};
use crate::functions::support::column_list::{EXCLUDE, INCLUDE};
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;
use crate::values::{Encoder, EncoderSpec, Sections, Unseen, encoder_type, join_sections, to_json};

static DOC: FunctionDoc = FunctionDoc {
    name: "one_hot_fit",
    section: Section::Features,
    syntax: "one_hot_fit(cols [, options])",
    description: "An aggregate that collects each column's levels into an encoder for `one_hot` and `string_index`. \
        Indices go by column, crosses last, then most frequent level first, with ties in text order.",
    options: &[
        option(
            "numbers",
            "'category'",
            "what a numeric column gives: `'value'`, `'category'` or `'log_bin'`",
        ),
        CROSS,
        option("min_count", "1", "a level that occurs less often is rare, and gets no index"),
        option("max_levels", "", "the most levels for one column; the rest are rare"),
        option(
            "unseen",
            "'ignore'",
            "a level not met in fitting gives no feature (`'ignore'`), the column's one extra index, shared with \
             rare levels (`'keep'`), or an error (`'error'`)",
        ),
        INCLUDE,
        EXCLUDE,
    ],
    example: "SELECT one_hot_fit(animal, colour) AS encoder\nFROM (VALUES ('mouse', 'black'), ('cat', 'tabby'), ('bear', 'black')) AS t(animal, colour);",
};

pub static FUNCTION: AggregateFunction = AggregateFunction {
    doc: &DOC,
    bind,
    returns: encoder_type,
    accumulator: accumulator::<Fitting>,
    works_in_windows: false,
};

/// The spec, with every column in the role that numbers play.
fn parse(options: &Options, names: &[&str]) -> Result<EncoderSpec> {
    let numbers = options.or_default().choice("numbers", NUMBERS)?;
    let unseen = [("ignore", Unseen::Ignore), ("keep", Unseen::Keep), ("error", Unseen::Error)];
    Ok(EncoderSpec {
        columns: names.iter().map(|&name| (name.to_owned(), numbers)).collect(),
        cross: cross::parse(options, names)?,
        numbers: options.or_default().get("numbers", Options::text)?.to_lowercase(),
        min_count: options.or_default().integer("min_count", 1..=i64::MAX)?,
        max_levels: options.integer("max_levels", 1..=i64::MAX)?,
        unseen: options.or_default().choice("unseen", &unseen)?,
    })
}

fn bind(call: Call) -> Result<Vec<Expr>> {
    let list = feature_list(&call, 0)?;
    parse(&list.options, &list.names())?;
    list.into_arguments()
}

fn read_spec(args: &[ArrayRef]) -> Result<EncoderSpec> {
    let bound = Bound::read(args.last().map(|last| &**last))?;
    if bound.columns.len() >= args.len() {
        return exec_err!("a column of the list is missing");
    }
    let names: Vec<&str> = bound.columns.iter().map(|column| column.name.as_str()).collect();
    let mut spec = parse(&bound.options(&DOC)?, &names)?;
    for (((_, numbers), column), array) in spec.columns.iter_mut().zip(&bound.columns).zip(args) {
        *numbers = role(column, array.data_type(), *numbers);
    }
    Ok(spec)
}

fn count_levels(column: &FeatureColumn, rows: usize, counts: &mut TextMap<u64>) {
    let items = || (0..rows).flat_map(|row| column.items.of_row(row));
    let Some(texts) = &column.texts else {
        return items().for_each(|_| counts.update(Text::Short(&0), |count| *count += 1));
    };
    let are_short = match column.items.spans.is_none() && column.items.nulls.is_none() {
        true => counts.count_short(&texts.cells),
        false => counts.count_short(&items().map(|item| texts.cells[item]).collect::<Vec<_>>()),
    };
    if !are_short {
        let long = items().filter(|&item| !is_short(texts.cells[item]));
        long.for_each(|item| counts.update(texts.get(item), |count| *count += 1));
    }
}

struct Fitting {
    spec: Option<EncoderSpec>,
    rows: u64,
    counts: LevelCounts,
}

impl Aggregation for Fitting {
    fn new(query: &Query) -> Self {
        Self { spec: None, rows: 0, counts: LevelCounts::new(query.runtime.host()) }
    }

    fn update(&mut self, _: &Query, args: &[ArrayRef]) -> Result<()> {
        let spec = match &self.spec {
            Some(spec) => spec,
            None => self.spec.insert(read_spec(args)?),
        };
        let rows = args[0].len();
        let columns =
            spec.columns.iter().zip(args).map(|((name, role), array)| FeatureColumn::new(name, array, *role));
        let columns: Vec<_> = columns.collect::<Result<_>>()?;
        for (group, parts) in spec.groups().enumerate() {
            let counts = self.counts.of_group(group);
            cross::with_group(&columns, &parts, rows, Spelling::Levels, |column| {
                count_levels(column, rows, counts);
                Ok(())
            })?;
        }
        self.rows += rows as u64;
        self.counts.reserve_or_spill().map_err(sql_error)
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.spec = self.spec.take().or(other.spec);
        self.rows += other.rows;
        self.counts.merge(other.counts).map_err(sql_error)
    }

    fn finish(&mut self, query: &Query) -> Result<ScalarValue> {
        let Self { spec, rows, counts } = std::mem::replace(self, Self::new(query));
        match spec {
            Some(spec) => query.runtime.in_parallel(|| Encoder::value(&spec, counts, rows)),
            None => ScalarValue::try_from(encoder_type()),
        }
    }

    fn unreserved_bytes(&self) -> usize {
        self.counts.unreserved_bytes()
    }

    fn is_small(&self) -> bool {
        self.counts.is_small()
    }

    fn save(&self) -> Result<Vec<u8>> {
        Ok(join_sections(
            Vec::new(),
            &[to_json(&(&self.spec, self.rows)).as_bytes(), &self.counts.save().map_err(sql_error)?],
        ))
    }

    fn load(query: &Query, saved: &[u8]) -> Result<Self> {
        let mut sections = Sections(saved);
        let ((spec, rows), mut counts) = (sections.json()?, LevelCounts::new(query.runtime.host()));
        counts.load(sections.bytes()?).map_err(sql_error)?;
        Ok(Self { spec, rows, counts })
    }
}
