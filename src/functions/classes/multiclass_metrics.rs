use std::sync::{Arc, LazyLock};

use ctrsql_learn::stats::multiclass::{ClassCounts, MulticlassCounts};
use datafusion::arrow::array::{ArrayRef, Float64Array, ListArray, StringArray, StructArray};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Fields};
use datafusion::common::Result;
use datafusion::scalar::ScalarValue;

use super::confusion::Confusion;
use crate::functions::support::aggregate::{AggregateFunction, Aggregation, Query, accumulator};
use crate::functions::support::arguments::Kind;
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::values::{damaged, to_json};

static DOC: FunctionDoc = FunctionDoc {
    name: "multiclass_metrics",
    section: Section::Metrics,
    syntax: "multiclass_metrics(label, probabilities [, weight])",
    description: "A struct of `rows`, `accuracy`, `log_loss`, `macro_f1`, `weighted_f1`, `weighted_precision` and \
        `weighted_recall`, as scikit-learn defines them, and `classes`: a list of `{class, rows, precision, recall, f1}`. \
        It takes the list from `class_probabilities`, or a predicted class, for which `log_loss` is NULL. A row of a \
        class that the model never saw is an error of the model: it has the probability 1e-15, and there is a warning. \
        Rows with a NULL are skipped.",
    options: &[],
    example: "SELECT m.accuracy AS accuracy, round(m.macro_f1, 4) AS macro_f1, m.classes[1] AS first_class\n\
        FROM (SELECT multiclass_metrics(actual, predicted) AS m\n      \
        FROM (VALUES ('a', 'a'), ('a', 'b'), ('b', 'b'), ('c', 'c')) AS t(actual, predicted));",
};

pub static FUNCTION: AggregateFunction = AggregateFunction {
    doc: &DOC,
    bind: |call| call.expect(&[Kind::Class, Kind::PredictedClass, Kind::Number("weight")], 2),
    returns: || DataType::Struct(FIELDS.clone()),
    accumulator: accumulator::<Confusion>,
    works_in_windows: true,
};

const OVERALL: [&str; 7] =
    ["rows", "accuracy", "log_loss", "macro_f1", "weighted_f1", "weighted_precision", "weighted_recall"];

type OfClass = fn(&ClassCounts) -> Option<f64>;

const PER_CLASS: [(&str, OfClass); 4] = [
    ("rows", |class| Some(class.actual)),
    ("precision", ClassCounts::precision),
    ("recall", ClassCounts::recall),
    ("f1", ClassCounts::f1),
];

fn number(name: &str) -> Field {
    Field::new(name, DataType::Float64, true)
}

static CLASS_FIELDS: LazyLock<Fields> = LazyLock::new(|| {
    let measures = PER_CLASS.map(|(name, _)| number(name));
    [Field::new("class", DataType::Utf8, true)].into_iter().chain(measures).collect()
});

fn class_item() -> FieldRef {
    Arc::new(Field::new_list_field(DataType::Struct(CLASS_FIELDS.clone()), true))
}

static FIELDS: LazyLock<Fields> = LazyLock::new(|| {
    OVERALL
        .map(number)
        .into_iter()
        .chain([Field::new("classes", DataType::List(class_item()), true)])
        .collect()
});

impl Aggregation for Confusion {
    fn new(_: &Query) -> Self {
        Self::default()
    }

    fn update(&mut self, _: &Query, args: &[ArrayRef]) -> Result<()> {
        self.add(args)
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        Confusion::merge(self, other)
    }

    fn finish(&mut self, query: &Query) -> Result<ScalarValue> {
        let ((names, cells), mut counts) = (self.in_order(), MulticlassCounts::default());
        cells.into_iter().for_each(|(actual, predicted, weight)| counts.add(actual, predicted, weight));
        if names.is_empty() {
            return ScalarValue::try_from(DataType::Struct(FIELDS.clone()));
        }
        if self.unseen > 0.0 {
            query.warn(&format!(
                "{} of {} rows have a class that the model never saw, and count as errors",
                self.unseen,
                counts.rows()
            ));
        }
        let mut columns: Vec<ArrayRef> = vec![Arc::new(StringArray::from_iter_values(&names))];
        columns.extend(
            PER_CLASS.map(|(_, of)| Arc::new(counts.0.iter().map(of).collect::<Float64Array>()) as _),
        );
        let classes = Arc::new(StructArray::try_new(CLASS_FIELDS.clone(), columns, None)?);
        let classes =
            ListArray::try_new(class_item(), OffsetBuffer::from_lengths([names.len()]), classes, None)?;
        let overall: [Option<f64>; OVERALL.len()] = [
            Some(counts.rows()),
            counts.accuracy(),
            self.loss.map(|loss| loss / counts.rows()),
            counts.macro_f1(),
            counts.weighted(ClassCounts::f1),
            counts.weighted(ClassCounts::precision),
            counts.weighted(ClassCounts::recall),
        ];
        let cells = overall.map(|value| Arc::new(Float64Array::from(vec![value])) as ArrayRef);
        let columns = cells.into_iter().chain([Arc::new(classes) as _]).collect();
        Ok(ScalarValue::Struct(Arc::new(StructArray::try_new(FIELDS.clone(), columns, None)?)))
    }

    fn unreserved_bytes(&self) -> usize {
        self.bytes()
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
