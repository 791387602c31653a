use std::collections::BTreeSet;

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};
use datafusion::scalar::ScalarValue;
use serde::{Deserialize, Serialize};

use crate::charts::text::abridged;
use crate::functions::support::aggregate::{AggregateFunction, Aggregation, Query, accumulator};
use crate::functions::support::arguments::Kind;
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::{Options, Setting};
use crate::functions::support::options_argument::{bind_with_options, bound_options};
use crate::values::auto_columns::canonical;
use crate::values::{damaged, to_json};

/// Each pair is a click and a non-click.
const EVIDENT: [(&str, &str); 6] =
    [("1", "0"), ("1", "-1"), ("true", "false"), ("t", "f"), ("yes", "no"), ("y", "n")];
/// The most values that an error lists.
const LISTED_VALUES: usize = 6;

static DOC: FunctionDoc = FunctionDoc {
    name: "positive_label",
    section: Section::Training,
    syntax: "positive_label(label [, options])",
    description: "An aggregate that checks that a label has exactly two values, and gives the one that means a click, \
        as `lower(trim(label::VARCHAR))` spells it. That is evident for 0/1, -1/+1, booleans, t/f, yes/no and y/n. \
        NULL, NaN and empty text are no value.",
    options: &[option("positive", "", "the value that means a click, where it is not evident")],
    example: "SELECT positive_label(answer) AS positive FROM (VALUES ('No'), ('Yes'), (NULL)) AS t(answer);",
};

pub static FUNCTION: AggregateFunction = AggregateFunction {
    doc: &DOC,
    bind: |call| bind_with_options(call, &[Kind::Level], 1, positive),
    returns: || DataType::Utf8,
    accumulator: accumulator::<Values>,
    works_in_windows: false,
};

fn positive(options: &Options) -> Result<Option<String>> {
    options.read("positive", "text, a number or a boolean", |value| match value {
        Setting::Text(text) => Some(text.trim().to_lowercase()),
        Setting::Boolean(_) | Setting::Integer(_) | Setting::Number(_) => Some(value.to_string()),
        _ => None,
    })
}

fn is_same(a: &str, b: &str) -> bool {
    let number = |text: &'_ str| canonical(text.strip_prefix('+').unwrap_or(text).as_bytes(), true).to_vec();
    number(a) == number(b)
}

#[derive(Default, Serialize, Deserialize)]
struct Values {
    positive: Option<String>,
    /// The first in text order, and one more to show that there are more.
    values: BTreeSet<String>,
}

impl Values {
    fn add(&mut self, value: String) {
        self.values.insert(value);
        if self.values.len() > LISTED_VALUES + 1 {
            self.values.pop_last();
        }
    }
}

impl Aggregation for Values {
    fn new(_: &Query) -> Self {
        Self::default()
    }

    fn update(&mut self, _: &Query, args: &[ArrayRef]) -> Result<()> {
        self.positive = positive(&bound_options(args, &DOC)?)?;
        let texts = cast(&args[0], &DataType::Utf8View)?;
        for text in texts.as_string_view().iter().flatten().collect::<foldhash::HashSet<_>>() {
            let value = text.trim_matches(' ').to_lowercase();
            if !value.is_empty() && value != "nan" {
                self.add(value);
            }
        }
        Ok(())
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.positive = self.positive.take().or(other.positive);
        other.values.into_iter().for_each(|value| self.add(value));
        Ok(())
    }

    fn finish(&mut self, _: &Query) -> Result<ScalarValue> {
        let values: Vec<&str> = self.values.iter().map(String::as_str).collect();
        let quoted: Vec<_> =
            values.iter().take(LISTED_VALUES).map(|value| format!("'{}'", abridged(value, 40))).collect();
        let listed = quoted.join(", ");
        let [a, b] = match values[..] {
            [a, b] => [a, b],
            [] => {
                return exec_err!(
                    "no row has a label; check that the log is not empty, and the label's name"
                );
            }
            [_] => {
                return exec_err!(
                    "the label has only one value, {listed}; a model needs rows of two classes"
                );
            }
            _ => {
                let count = if values.len() > LISTED_VALUES {
                    format!("over {LISTED_VALUES}")
                } else {
                    values.len().to_string()
                };
                return exec_err!(
                    "the label has {count} values ({listed}), and must have two; filter the others out, or compare \
                     it in a view, as in label > 0"
                );
            }
        };
        let is_click = |&(one, other): &(&str, &str)| match &self.positive {
            Some(positive) => is_same(one, positive),
            None => EVIDENT.iter().any(|(click, non_click)| is_same(one, click) && is_same(other, non_click)),
        };
        match ([(a, b), (b, a)].into_iter().find(is_click), &self.positive) {
            (Some((click, _)), _) => Ok(ScalarValue::Utf8(Some(click.to_owned()))),
            (None, Some(positive)) => {
                exec_err!("positive is '{positive}', but the label's values are {listed}; name one of them")
            }
            (None, None) => exec_err!(
                "it is not clear which of the label's values {listed} means a click; say which with positive, as in \
                 --var positive=VALUE for the bundled scripts"
            ),
        }
    }

    fn unreserved_bytes(&self) -> usize {
        self.values.iter().map(String::len).sum()
    }

    fn is_small(&self) -> bool {
        true
    }

    fn save(&self) -> Result<Vec<u8>> {
        Ok(to_json(self).into_bytes())
    }

    fn load(_: &Query, saved: &[u8]) -> Result<Self> {
        serde_json::from_slice(saved).map_err(|_| damaged())
    }
}
