//! The kinds of argument, and what to tell a user who gives another.

use datafusion::arrow::array::{Array, AsArray, Float64Array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::common::{DFSchema, Result, exec_err, plan_err};
use datafusion::logical_expr::{Expr, ExprSchemable};

use super::doc::FunctionDoc;
use crate::charts::is_chart;
use crate::values::prepared::Step;
use crate::values::{is_auto_encoder, is_encoder, is_fitted, is_model, is_vector};

#[derive(Clone, Copy)]
pub enum Kind {
    Vector,
    /// A logistic regression.
    Model,
    AnyModel,
    Encoder,
    AutoEncoder,
    Fitted(&'static Step),
    /// One category.
    Level,
    Label,
    /// A label of many classes.
    Class,
    /// A class, or a list of each class's probability.
    PredictedClass,
    /// Anything that rows can be grouped by.
    Group,
    Relevance,
    Rating,
    /// Each of these holds the argument's name.
    Key(&'static str),
    Number(&'static str),
    Integer(&'static str),
    Text(&'static str),
    Integers(&'static str),
    Numbers(&'static str),
}

/// A dictionary's value type, or the type itself.
pub fn plain(data_type: &DataType) -> &DataType {
    match data_type {
        DataType::Dictionary(_, values) => plain(values),
        other => other,
    }
}

pub fn is_text(data_type: &DataType) -> bool {
    matches!(plain(data_type), DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View)
}

pub fn list_item(data_type: &DataType) -> Option<&DataType> {
    match plain(data_type) {
        DataType::List(item)
        | DataType::LargeList(item)
        | DataType::FixedSizeList(item, _)
        | DataType::ListView(item)
        | DataType::LargeListView(item) => Some(plain(item.data_type())),
        _ => None,
    }
}

/// Whether features can be made from a column of this type.
pub fn is_feature_type(data_type: &DataType) -> bool {
    let data_type = plain(data_type);
    let is_date = matches!(data_type, DataType::Date32 | DataType::Date64 | DataType::Timestamp(..));
    match list_item(data_type) {
        Some(item) => is_text(item) || item.is_integer() || item.is_null(),
        None => {
            is_text(data_type)
                || data_type.is_numeric()
                || is_date
                || matches!(data_type, DataType::Boolean | DataType::Null)
        }
    }
}

#[expect(deprecated, reason = "`f(*)` still arrives as this variant")]
pub fn is_wildcard(expr: &Expr) -> bool {
    matches!(expr, Expr::Wildcard { .. })
}

/// A type in the user's words.
pub fn describe(data_type: &DataType) -> String {
    match plain(data_type) {
        text if is_text(text) => "text".to_owned(),
        vector if is_vector(vector) => "a vector".to_owned(),
        model if is_model(model) => "a model".to_owned(),
        encoder if is_encoder(encoder) => "an encoder".to_owned(),
        encoder if is_auto_encoder(encoder) => "an encoder from auto_features_fit".to_owned(),
        DataType::Map(..) => "a map".to_owned(),
        chart if is_chart(chart) => "a chart".to_owned(),
        whole @ DataType::Struct(_) => Step::of_type(whole).map_or("a struct".to_owned(), Step::noun),
        other => match list_item(other) {
            Some(item) => format!("a list of {}", describe(item)),
            None => other.to_string(),
        },
    }
}

/// An expression as short text, with no table before a column's name.
pub fn spell(expr: &Expr) -> String {
    const MAX_CHARS: usize = 60;
    let text = match expr {
        Expr::Column(column) => column.name.clone(),
        Expr::Literal(value, _) if is_text(&value.data_type()) => format!("'{value}'"),
        other => other.human_display().to_string(),
    };
    match text.char_indices().nth(MAX_CHARS) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text,
    }
}

impl Kind {
    pub fn check(self, doc: &FunctionDoc, schema: &DFSchema, argument: &Expr) -> Result<()> {
        if is_wildcard(argument) {
            return plan_err!("cannot take *; call it as {}", doc.syntax);
        }
        let data_type = argument.get_type(schema)?;
        let data_type = plain(&data_type);
        let has_items = |fits: fn(&DataType) -> bool| {
            list_item(data_type).is_some_and(|item| item.is_null() || fits(item))
        };
        let noun;
        let is_level = is_feature_type(data_type) && list_item(data_type).is_none();
        let (fits, name, rule) = match self {
            Self::Vector => {
                (is_vector(data_type), "features", "a vector, from hash_features, one_hot or vector")
            }
            Self::Model => (is_model(data_type), "model", "a model from logreg_train"),
            Self::AnyModel => (is_model(data_type), "model", "a model from logreg_train or another trainer"),
            Self::Encoder => (is_encoder(data_type), "encoder", "an encoder from one_hot_fit"),
            Self::AutoEncoder => (is_auto_encoder(data_type), "encoder", "an encoder from auto_features_fit"),
            Self::Fitted(step) => {
                noun = step.noun();
                (step.is_type(data_type), "first argument", noun.as_str())
            }
            Self::Level => (is_level, "col", "text, a number, a boolean or a date"),
            Self::Label if is_text(data_type) => {
                let label = spell(argument);
                return plan_err!(
                    "the label {label} is text; compare it with the text that means a click, as in {label} = 'yes'"
                );
            }
            Self::Label => {
                (data_type.is_numeric() || *data_type == DataType::Boolean, "label", "0/1, -1/+1 or boolean")
            }
            Self::Class => (is_level, "label", "text or a whole number"),
            Self::PredictedClass => (
                is_level || matches!(list_item(data_type), Some(DataType::Struct(_))),
                "prediction",
                "a list from class_probabilities, or a class",
            ),
            Self::Group => (
                !is_vector(data_type) && !is_fitted(data_type) && !matches!(data_type, DataType::Map(..)),
                "group",
                "a value to group by, such as a user's id",
            ),
            Self::Relevance => (
                data_type.is_numeric() || *data_type == DataType::Boolean,
                "relevance",
                "a number or a boolean",
            ),
            Self::Rating => {
                (data_type.is_numeric() || *data_type == DataType::Boolean, "rating", "a number or a boolean")
            }
            Self::Key(name) => (
                !is_vector(data_type) && !is_fitted(data_type) && !matches!(data_type, DataType::Map(..)),
                name,
                "an id, such as a number or a text",
            ),
            Self::Number(name) => (data_type.is_numeric(), name, "a number"),
            Self::Integer(name) => (data_type.is_integer(), name, "an integer"),
            Self::Text(name) => (is_text(data_type), name, "text"),
            Self::Integers(name) => (has_items(DataType::is_integer), name, "a list of integers"),
            Self::Numbers(name) => (has_items(DataType::is_numeric), name, "a list of numbers"),
        };
        if fits || data_type.is_null() {
            return Ok(());
        }
        plan_err!(
            "the {name} must be {rule}, but {} is {}; call it as {}",
            spell(argument),
            describe(data_type),
            doc.syntax
        )
    }
}

pub fn doubles(array: &dyn Array) -> Result<Float64Array> {
    Ok(match array.as_primitive_opt::<Float64Type>() {
        Some(doubles) => doubles.clone(),
        None => cast(&cast(array, plain(array.data_type()))?, &DataType::Float64)?.as_primitive().clone(),
    })
}

/// Makes NaN a NULL, and refuses infinity.
pub fn finite(array: &dyn Array) -> Result<Float64Array> {
    let values = doubles(array)?;
    match values.iter().flatten().find(|value| value.is_infinite()) {
        Some(infinite) => {
            exec_err!("found the value {infinite}; filter such rows out, or make the value NULL")
        }
        None => Ok(values.unary_opt(|value| (!value.is_nan()).then_some(value))),
    }
}
