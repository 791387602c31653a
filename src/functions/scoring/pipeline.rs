use std::sync::Arc;

use ctrsql_learn::learner::Output;
use datafusion::arrow::array::{Array, ArrayRef, new_null_array};
use datafusion::arrow::compute::interleave;
use datafusion::common::{Result, exec_err, plan_err};
use datafusion::logical_expr::Expr;
use foldhash::HashMap;

use super::recipe::{lacks_stage, needs_stage};
use crate::functions::support::arguments::{Kind, describe, is_wildcard, spell};
use crate::functions::support::binding::Call;
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::scalar::{Batch, ScalarFunction};
use crate::values::{
    AUTO_FEATURES, LDA, Layout, Model, Payload, Payloads, Sections, Stage, is_fitted, is_unsupervised,
    model_type, stage_for, with_stages,
};

static DOC: FunctionDoc = FunctionDoc {
    name: "pipeline",
    section: Section::Training,
    syntax: "pipeline(model, fitted, ...)",
    description: "The model with the encoders, preparing steps and topic models that it needs stored inside it, given in any order. \
        It can then score raw columns and name its one-hot features. A fitted value that the model does not use is \
        an error, and so is one that is still missing. Models of `auto_features`, `hash_features` and `vector` need none. \
        A result of `calibrate_fit` is applied to whatever the model predicted before.",
    options: &[],
    example: "CREATE TABLE ads AS SELECT * FROM (VALUES ('a', 0), ('a', 1), ('b', 0), ('b', 1), ('b', 1), ('b', 1)) AS t(site, click);\n\
        CREATE TABLE fitted AS SELECT one_hot_fit(site) AS encoder FROM ads;\n\
        CREATE TABLE trained AS SELECT logreg_train(one_hot(encoder, site), click, {l2: 0}) AS model FROM ads, fitted;\n\
        CREATE TABLE ctr AS SELECT pipeline(model, encoder) AS model FROM trained, fitted;\n\
        SELECT round(predict(model, {site: 'b'}), 4) AS p FROM ctr;",
};

pub static FUNCTION: ScalarFunction = ScalarFunction { doc: &DOC, bind, returns: model_type, run };

fn bind(call: Call) -> Result<Vec<Expr>> {
    if call.args.is_empty() || call.args.iter().any(is_wildcard) {
        return plan_err!("takes a model and its fitted values, each by name; call it as {}", DOC.syntax);
    }
    call.check_types(&[Kind::AnyModel])?;
    for argument in &call.args[1..] {
        let data_type = call.type_of(argument)?;
        if !(is_fitted(&data_type) || data_type.is_null()) {
            return plan_err!(
                "{} is {}; after the model, pass encoders and the results of functions such as scale_fit",
                spell(argument),
                describe(&data_type)
            );
        }
    }
    Ok(call.args)
}

fn run(batch: &Batch) -> Result<ArrayRef> {
    let models = batch.argument(0)?;
    let columns: Vec<_> = (0..batch.count())
        .map(|position| Payloads::new(&batch.argument(position)?))
        .collect::<Result<_>>()?;
    // Rows that share their arguments share the result.
    let (mut known, mut results, mut sources) = (HashMap::default(), Vec::new(), Vec::new());
    for row in 0..batch.rows {
        let addresses: Vec<_> = columns.iter().map(|column| column.address(row)).collect();
        let position = *known.entry(addresses).or_insert(results.len());
        sources.push((position, 0));
        if position < results.len() {
            continue;
        }
        let given = columns[1..].iter().filter_map(|column| column.get(row));
        let stages = match columns[0].get(row) {
            None => {
                results.push(new_null_array(&model_type(), 1));
                continue;
            }
            Some(payload) if is_unsupervised(&payload.0) => {
                let model = batch.runtime.unsupervised.decode(payload)?;
                new_stages(&model, given, |_, _| {
                    exec_err!(
                        "a model of kind '{}' gives no score to calibrate; calibrate a classifier",
                        model.kind
                    )
                })?
            }
            Some(payload) => {
                let model = batch.runtime.models.decode(payload)?;
                new_stages(&model, given, |stage, added| check_calibration(&model, stage, added))?
            }
        };
        results.push(with_stages(&models.slice(row, 1), &stages)?);
    }
    Ok(interleave(&results.iter().map(Arc::as_ref).collect::<Vec<&dyn Array>>(), &sources)?)
}

fn check_calibration(model: &Model, calibration: &Stage, added: &[Stage]) -> Result<()> {
    model.check_one_score(
        "a calibration corrects one probability, so apply it to a model from class_models",
    )?;
    if model.predictor.output == Output::Value {
        return exec_err!(
            "a calibration gives a probability, but this {} model predicts a value; calibrate a classifier",
            model.kind
        );
    }
    if added.iter().any(|other| other.calibrates(&model.layout) && other.checksum != calibration.checksum) {
        return exec_err!(
            "found two calibrations, whose order would matter; pass one, and add the next with another pipeline"
        );
    }
    Ok(())
}

/// The given values that the model needs and does not yet hold.
fn new_stages<P>(
    model: &Model<P>,
    given: impl Iterator<Item = Payload>,
    check_calibration: impl Fn(&Stage, &[Stage]) -> Result<()>,
) -> Result<Vec<Stage>> {
    let steps = model.layout.steps();
    let expressions = || steps.iter().flat_map(|step| &step.sources.expressions);
    let mut added: Vec<Stage> = Vec::new();
    for Payload(payload) in given {
        // The layout holds such an encoder already.
        if Sections::open_any(&payload)?.0 == AUTO_FEATURES {
            continue;
        }
        let stage = Stage::open(payload)?;
        if stage.calibrates(&model.layout) {
            check_calibration(&stage, &added)?;
        } else if !stage.is_in_expression(&model.layout) && !steps.iter().any(|step| stage.makes(step)) {
            if stage.kind == LDA {
                return exec_err!(
                    "the model does not use this topic model; pass the one that made its training vectors"
                );
            }
            return exec_err!(
                "the model does not use this result of {0}_fit; pass the one that made its training vectors, and if that \
                 was applied in an earlier query, apply it within the column list, as in {{name: {0}(...)}}",
                stage.kind
            );
        }
        if !model.stages.iter().chain(&added).any(|held| held.checksum == stage.checksum) {
            added.push(stage);
        }
    }
    let is_held = |step: &Layout| stage_for(&model.stages, step).or(stage_for(&added, step)).is_some();
    if let Some(step) = steps.iter().find(|step| needs_stage(step) && !is_held(step)) {
        return Err(lacks_stage(step));
    }
    let holds =
        |checksum: &String| model.stages.iter().chain(&added).any(|stage| stage.checksum == *checksum);
    match expressions().find(|(_, expression)| expression.runnable && !expression.fitted.iter().all(holds)) {
        Some((name, expression)) => {
            exec_err!(
                "the feature {name} was computed as {}; pass the fitted value that it applies too",
                expression.sql
            )
        }
        None => Ok(added),
    }
}
