use std::sync::Arc;

use ctrsql_learn::learner::Parameters;
use ctrsql_learn::trees::{Condition, Ensemble, Input, SET_LEVELS, Source};
use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array, StringViewBuilder};
use datafusion::arrow::datatypes::DataType::{Float64, Int64, Utf8View};
use datafusion::common::{Result, exec_err};

use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::fitted_table::FittedTableFunction;
use crate::functions::support::runtime::Runtime;
use crate::values::{FeatureNames, PER_CLASS, Payload, Unit, is_model};

const MAX_TEXT_BYTES: usize = 128 << 20;

static DOC: FunctionDoc = FunctionDoc {
    name: "tree_rules",
    section: Section::Inspecting,
    syntax: "tree_rules(table)",
    description: "A row for each leaf of each tree model in a table, after that table's other columns: `tree`, `leaf`, \
        `depth`, the `rule` that leads to it, its `prediction`, and the weight of its training `rows`. A level is \
        written as `\"job=student\"` or `NOT \"job=student\"`, and a feature with no name as `features[index]`. \
        For `gbdt`, `mean_label(a, b)` and `count(a, b)` are the [statistics](learners.md#categories-in-the-trees) of the \
        row's levels of `a` and `b`. A rule mentions NULL for features that had missing values in training. A forest predicts the mean over its trees. For `gbdt` the trees' predictions add up to the log \
        odds or the value. The limit is 128 MB of rules for one model.",
    options: &[],
    example: "CREATE TABLE m AS\nSELECT tree_train(vector({age: value % 80}), value % 80 BETWEEN 18 AND 29) AS model FROM range(800);\n\
        SELECT rule, prediction, rows FROM tree_rules(m);",
};

pub static FUNCTION: FittedTableFunction = FittedTableFunction {
    doc: &DOC,
    noun: "model",
    takes: is_model,
    columns: &[
        ("tree", Int64),
        ("leaf", Int64),
        ("depth", Int64),
        ("rule", Utf8View),
        ("prediction", Float64),
        ("rows", Float64),
    ],
    rows: |runtime, payload, _| rows(runtime, payload),
};

fn rows(runtime: &Runtime, payload: Payload) -> Result<Vec<ArrayRef>> {
    let model = runtime.models.decode(payload)?;
    model.check_one_score(PER_CLASS)?;
    let Parameters::Trees(ensemble) = &model.predictor.parameters else {
        return exec_err!(
            "a model of kind '{}' has no trees; give it models from tree_train, forest_train or gbdt_train",
            model.kind
        );
    };
    let (names, scale) = (model.feature_names(), if model.kind == "gbdt" { ensemble.scale } else { 1.0 });
    let (mut positions, mut numbers, mut rules, mut bytes) =
        (Vec::new(), Vec::new(), StringViewBuilder::new(), 0);
    for (number, tree) in (0..).zip(&ensemble.trees) {
        let (first, base) = (positions.len(), if number == 0 { ensemble.base } else { 0.0 });
        ensemble.visit_leaves(tree, |leaf, depth, conditions| {
            let texts: Vec<String> =
                conditions.iter().map(|condition| text(condition, ensemble, &names)).collect();
            let rule = if texts.is_empty() { "true".to_owned() } else { texts.join(" AND ") };
            bytes += rule.len();
            if bytes > MAX_TEXT_BYTES {
                return exec_err!(
                    "the rules take over 128 MB, which is the limit; use fewer or smaller trees"
                );
            }
            rules.append_value(rule);
            positions.push([number, (positions.len() - first) as i64, depth as i64]);
            numbers.push([base + scale * leaf.number, leaf.weight]);
            Ok(())
        })?;
    }
    let position = |part: usize| {
        Arc::new(Int64Array::from_iter_values(positions.iter().map(|position| position[part]))) as ArrayRef
    };
    let number = |part: usize| {
        Arc::new(Float64Array::from_iter_values(numbers.iter().map(|pair| pair[part]))) as ArrayRef
    };
    Ok(vec![position(0), position(1), position(2), Arc::new(rules.finish()), number(0), number(1)])
}

/// As SQL would write it.
fn text(condition: &Condition, ensemble: &Ensemble, names: &FeatureNames) -> String {
    let Condition { source, levels, above, at_most, .. } = *condition;
    let input = match source {
        Source::Index(index) => return of_feature(index, condition, names),
        Source::Input(input) => input,
    };
    let columns = || names.sources(ensemble, input).into_iter().map(quoted).collect::<Vec<_>>().join(", ");
    match input {
        Input::Count(_) => range(&format!("count({})", columns()), above, at_most),
        Input::Mean(_) => {
            let [above, at_most] = [above, at_most].map(|edge| edge + ensemble.categories.prior);
            range(&format!("mean_label({})", columns()), above, at_most)
        }
        Input::Level(category) => {
            // Level 0 stands for all that are not listed, so a set that has it is written by what it lacks.
            let (not, listed) = if levels & 1 == 0 { ("", levels) } else { ("NOT ", !levels) };
            let indices = ensemble.levels_of(category).iter().zip(1..SET_LEVELS);
            let listed = indices.filter(|(_, level)| listed >> level & 1 != 0);
            match &listed.map(|(&index, _)| name(index, names)).collect::<Vec<_>>()[..] {
                [only] => format!("{not}{only}"),
                several => format!("{not}({})", several.join(" OR ")),
            }
        }
    }
}

fn quoted(name: String) -> String {
    match name.chars().all(|letter| letter.is_alphanumeric() || letter == '_') {
        true => name,
        false => format!("\"{}\"", name.replace('"', "\"\"")),
    }
}

fn name(index: u32, names: &FeatureNames) -> String {
    names.name(index).map_or_else(|| format!("features[{index}]"), quoted)
}

fn of_feature(index: u32, condition: &Condition, names: &FeatureNames) -> String {
    let Condition { mut above, mut at_most, mut or_missing, .. } = *condition;
    let name = name(index, names);
    match names.unit(index) {
        Unit::Indicator if above < 0.0 && at_most < 1.0 => return format!("NOT {name}"),
        Unit::Indicator if (0.0..1.0).contains(&above) && at_most == f64::MAX => return name,
        Unit::Indicator | Unit::Number => {}
        Unit::Squeezed { quantity, has_missing } => {
            or_missing = has_missing && above < 0.0;
            above = quantity.unsqueeze(above);
            at_most = quantity.unsqueeze(at_most);
        }
    }
    let range = range(&name, above, at_most);
    if or_missing && above < at_most { format!("({range} OR {name} IS NULL)") } else { range }
}

fn range(name: &str, above: f64, at_most: f64) -> String {
    match (above > f64::NEG_INFINITY, at_most < f64::MAX) {
        _ if above >= at_most => format!("{name} IS NULL"),
        (true, true) => format!("{name} > {above:?} AND {name} <= {at_most:?}"),
        (true, false) => format!("{name} > {above:?}"),
        (false, true) => format!("{name} <= {at_most:?}"),
        (false, false) => format!("{name} IS NOT NULL"),
    }
}
