use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, StringViewArray};
use datafusion::arrow::datatypes::DataType::{Int64, Utf8View};
use datafusion::common::Result;

use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::fitted_table::FittedTableFunction;
use crate::functions::support::runtime::Runtime;
use crate::values::auto_columns::ColumnRole;
use crate::values::{
    AUTO_FEATURES, Decoded, Encoder, Layout, ONE_HOT, Payload, Recipe, Role, Sections, Stage,
    is_auto_encoder, is_encoder, is_model, is_unsupervised, stage_for,
};

static DOC: FunctionDoc = FunctionDoc {
    name: "column_roles",
    section: Section::Inspecting,
    syntax: "column_roles(table)",
    description: "A row for each column of each model or encoder in a table, after that table's other columns: its \
        `name`, its `role`, its number of `levels`, and the `reason` for the role. The levels are the distinct \
        values, words or elements at the fit, estimated to within a few percent in a large log.",
    options: &[],
    example: "CREATE TABLE recipe AS SELECT auto_features_fit(id, hour, site_id, banner_pos, click, {label: 'click'}) AS encoder\n\
        FROM 'data/avazu_sample.csv';\n\
        SELECT * FROM column_roles(recipe);",
};

pub static FUNCTION: FittedTableFunction = FittedTableFunction {
    doc: &DOC,
    noun: "model or encoder",
    takes: |data_type| is_model(data_type) || is_auto_encoder(data_type) || is_encoder(data_type),
    columns: &[("name", Utf8View), ("role", Utf8View), ("levels", Int64), ("reason", Utf8View)],
    rows: |runtime, payload, _| rows(runtime, payload),
};

struct Row {
    name: String,
    role: ColumnRole,
    levels: Option<u64>,
    reason: String,
}

fn rows(runtime: &Runtime, payload: Payload) -> Result<Vec<ArrayRef>> {
    Ok(match Sections::open_any(&payload.0)?.0.as_str() {
        AUTO_FEATURES => of_layout(&runtime.auto_encoders.decode(payload)?.layout, &[]),
        ONE_HOT => arrays(&of_encoder(&*runtime.encoders.decode(payload)?)),
        _ if is_unsupervised(&payload.0) => {
            let model = runtime.unsupervised.decode(payload)?;
            of_layout(&model.layout, &model.stages)
        }
        _ => {
            let model = runtime.models.decode(payload)?;
            of_layout(&model.layout, &model.stages)
        }
    })
}

pub fn of_layout(layout: &Layout, stages: &[Stage]) -> Vec<ArrayRef> {
    let mut rows = Vec::new();
    for step in layout.steps() {
        let first = rows.len();
        match (&step.recipe, stage_for(stages, step)) {
            (Recipe::AutoFeatures(auto), _) => rows.extend(auto.columns.iter().map(|column| Row {
                name: column.name(),
                role: column.role,
                levels: Some(column.distinct),
                reason: column.reason.clone(),
            })),
            (Recipe::HashFeatures { columns, .. }, _) => {
                rows.extend(columns.iter().map(|(name, &role)| listed(name, role, step.maker())))
            }
            (Recipe::Vector { columns }, _) => {
                rows.extend(columns.iter().map(|name| listed(name, Role::Value, step.maker())))
            }
            (Recipe::OneHot { .. }, Some(Decoded::OneHot(encoder))) => rows.extend(of_encoder(encoder)),
            (Recipe::OneHot { columns, .. }, _) => rows.extend(columns.iter().map(|name| Row {
                reason: "listed in one_hot; only its encoder knows more".to_owned(),
                ..listed(name, Role::Category, ONE_HOT)
            })),
            (Recipe::SparseVector | Recipe::VectorConcat { .. } | Recipe::Prepared { .. }, _) => {}
        }
        for row in &mut rows[first..] {
            if let Some(expression) = step.sources.expressions.get(&row.name) {
                row.reason += &format!("; computed as {}", expression.sql);
            }
        }
    }
    arrays(&rows)
}

fn listed(name: &str, role: Role, function: &str) -> Row {
    let column_role = match role {
        Role::Value | Role::Bin => ColumnRole::Number,
        Role::Category | Role::SparkCategory => ColumnRole::Category,
        Role::Elements | Role::ValuedElements => ColumnRole::List,
        Role::Empty => ColumnRole::Ignored,
    };
    Row {
        name: name.to_owned(),
        role: column_role,
        levels: None,
        reason: format!("listed in {function} as {role}"),
    }
}

fn of_encoder(encoder: &Encoder) -> Vec<Row> {
    let columns = encoder.spec.columns.iter().zip(&encoder.groups);
    columns
        .map(|((name, role), group)| Row {
            levels: (!group.is_value).then_some(group.kept.into()),
            ..listed(name, *role, ONE_HOT)
        })
        .collect()
}

fn arrays(rows: &[Row]) -> Vec<ArrayRef> {
    vec![
        Arc::new(StringViewArray::from_iter_values(rows.iter().map(|row| &row.name))),
        Arc::new(StringViewArray::from_iter_values(rows.iter().map(|row| row.role.name()))),
        Arc::new(rows.iter().map(|row| row.levels.map(u64::cast_signed)).collect::<Int64Array>()),
        Arc::new(StringViewArray::from_iter_values(rows.iter().map(|row| &row.reason))),
    ]
}
