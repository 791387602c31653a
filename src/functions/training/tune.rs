use std::sync::Arc;

use ctrsql_learn::learner::{Learner, Task};
use ctrsql_learn::rows::RowStore;
use ctrsql_learn::tune::{METRICS, Metric, Plan, Trial};
use datafusion::arrow::array::{
    Array, ArrayRef, BooleanArray, Float64Array, ListArray, RecordBatch, StringViewArray, UInt32Array,
};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{DataFusionError, Result, exec_err, plan_err};
use datafusion::logical_expr::LogicalPlan;

use super::feature_warnings::feature_warnings;
use super::grid::Grid;
use super::intake::{Tally, check_fields, check_same_layout};
use super::label_leak::refuse_label_column;
use super::method::Method;
use super::settings::seed;
use crate::error::sql_error;
use crate::functions::support::arguments::{Kind, doubles};
use crate::functions::support::binding::Call;
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::{Options, Setting};
use crate::functions::support::table::{Computation, Passes, TableCall};
use crate::values::{Layout, Vectors};

pub static DOC: FunctionDoc = FunctionDoc {
    name: "tune",
    section: Section::Training,
    syntax: "tune(table, features, label [, options])",
    description: "Cross-validates every combination of a grid of a learner's options, reading the rows once. It gives a \
        row for each setting, best first: a column for each option of the grid, the `mean` and sample `stddev` of the \
        `metric` over the folds, each fold's figure in `scores`, the mean `iterations`, and whether every fit \
        `converged`. A row's fold depends on its content and the seed, each fold gets its share of each class, \
        and copies of a row stay in one fold.",
    options: &[
        option("model", "'logreg'", "the learner: the name of a trainer, less `_train`"),
        option(
            "grid",
            "",
            "a list of values for each option, or one value to hold it fixed; at most 1,000 settings",
        ),
        option("folds", "3", "from 2 to 100"),
        option(
            "metric",
            "'log_loss'",
            "or `'brier'`, `'auc'` (an SVM's default), `'average_precision'`, `'accuracy'`, `'f1'`; for many classes `'log_loss'`, `'accuracy'`, `'macro_f1'`, `'weighted_f1'`; for regression `'rmse'` (the default), `'mse'`, `'mae'`, `'r2'`",
        ),
        option("weight", "", "the name of a column of row weights"),
        option(
            "fold",
            "",
            "the name of a column that gives each row's fold, from 0, as for folds by user or by day",
        ),
        option("seed", "0", "another seed gives other folds"),
    ],
    example: "CREATE TABLE encoded AS\nSELECT click, hash_features(site_category, app_category) AS features FROM synthetic_clicks(1000);\n\
        SELECT l2, round(mean, 4) AS mean, round(stddev, 4) AS stddev, metric\n\
        FROM tune(encoded, features, click, {grid: {l2: [0.001, 0.01, 0.1]}});",
};

struct Job {
    /// Features and label, then the weight and the fold where they are given.
    input: LogicalPlan,
    has_weight: bool,
    has_fold: bool,
    label: String,
    plan: Plan,
    metric_name: &'static str,
    grid_columns: Vec<ArrayRef>,
}

pub fn plan(call: &TableCall, methods: &[&Method]) -> Result<Computation> {
    let (options, source) = (&call.options, call.source(0)?);
    let methods: Vec<_> = methods.iter().map(|&method| (method.kind(), method)).collect();
    let method = options.or_default().choice("model", &methods)?;
    let given =
        options.read("grid", "a struct of lists, such as {l2: [0.001, 0.01]}", |value| match value {
            Setting::Struct(given) => Some(given.clone()),
            _ => None,
        })?;
    let grid = Grid::new(&given.unwrap_or_default())?;
    if grid.names.iter().any(|name| name == "start_from") {
        return plan_err!(
            "the grid cannot hold start_from, since that model may have seen the held-out rows; remove it"
        );
    }
    let learner = |setting: &Vec<Setting>| method.learner(&Options::new(method.doc, grid.entries(setting))?);
    let settings: Vec<Box<dyn Learner>> = grid.settings.iter().map(learner).collect::<Result<_>>()?;
    if settings.iter().any(|other| other.task() != settings[0].task()) {
        return plan_err!("the grid mixes tasks, whose figures do not compare; give task one value");
    }
    let mut positions = vec![source.column(&call.args[1])?, source.column(&call.args[2])?];
    let mut kinds =
        vec![Kind::Vector, if settings[0].task() == Task::Multiclass { Kind::Class } else { Kind::Label }];
    for (key, kind) in [("weight", Kind::Number("weight")), ("fold", Kind::Integer("fold"))] {
        if let Some(name) = options.text(key)? {
            positions.push(source.column_named(&name)?);
            kinds.push(kind);
        }
    }
    let args = positions.iter().map(|&position| source.expr(position)).collect();
    Call { doc: &DOC, args, schema: source.plan.schema(), time_zone: None }.check_types(&kinds)?;

    let (metric_name, metric) = metric(options, method.kind(), &*settings[0])?;
    let names =
        grid.settings.iter().map(|setting| Setting::Struct(grid.entries(setting)).to_string()).collect();
    let folds = options.or_default().integer("folds", 2..=100)? as u8;

    let grid_columns: Vec<ArrayRef> = (0..grid.names.len()).map(|option| grid.column(option)).collect();
    let of_grid = grid
        .names
        .iter()
        .zip(&grid_columns)
        .map(|(name, column)| (name.as_str(), column.data_type().clone()));
    let own = [
        ("mean", DataType::Float64),
        ("stddev", DataType::Float64),
        ("metric", DataType::Utf8View),
        ("scores", DataType::new_list(DataType::Float64, true)),
        ("iterations", DataType::Float64),
        ("converged", DataType::Boolean),
    ];
    let columns: Vec<_> = of_grid.chain(own).collect();
    let job = Job {
        input: source.select(&positions)?,
        has_weight: options.get("weight").is_some(),
        has_fold: options.get("fold").is_some(),
        label: source.fields()[positions[1]].name().clone(),
        plan: Plan { settings, names, metric, folds, seed: seed(options)? },
        metric_name,
        grid_columns,
    };
    Ok(Computation::new(&columns, Arc::new(job), run))
}

fn metric(options: &Options, kind: &str, learner: &dyn Learner) -> Result<(&'static str, Metric)> {
    let fitting =
        || METRICS.iter().copied().filter(|(_, metric)| metric.fits(learner.task(), learner.gives_margins()));
    let all: Vec<_> = METRICS.iter().map(|&named| (named.0, named)).collect();
    let asked = options.choice("metric", &all)?;
    if let Some(found) = fitting().find(|&named| asked.is_none_or(|asked| asked == named)) {
        return Ok(found);
    }
    let gives = match learner.task() {
        Task::Regression => "values",
        Task::Multiclass => "many classes",
        Task::Classification if learner.gives_margins() => "margins",
        Task::Classification => "probabilities",
    };
    plan_err!(
        "the metric '{}' does not fit {kind}, which gives {gives} here; use one of {}",
        asked.map_or("", |asked| asked.0),
        fitting().map(|(name, _)| format!("'{name}'")).collect::<Vec<_>>().join(", ")
    )
}

/// One partition's rows.
struct Gathered {
    tally: Tally,
    layout: Option<Arc<Layout>>,
    rows: RowStore,
    folds: Vec<u8>,
}

impl Gathered {
    fn add(&mut self, job: &Job, batch: &RecordBatch) -> Result<()> {
        let (learner, vectors) = (&*job.plan.settings[0], Vectors::new(batch.column(0))?);
        let Some(first) = vectors.layouts().first() else { return Ok(()) };
        if self.layout.is_none() {
            refuse_label_column(&job.label, first)?;
            check_fields(learner, first)?;
        }
        let layout = self.layout.get_or_insert_with(|| Arc::clone(first));
        let targets =
            self.tally.targets(learner, batch.column(1), job.has_weight.then(|| batch.column(2)))?;
        let folds = job.has_fold.then(|| doubles(batch.column(batch.num_columns() - 1))).transpose()?;
        self.tally.admit(&vectors, &targets, layout, learner.inputs(), |position, row| {
            match folds.as_ref().map(|folds| folds.is_valid(position).then(|| folds.value(position))) {
                None => {}
                Some(Some(fold)) if (0.0..f64::from(job.plan.folds)).contains(&fold) => self.folds.push(fold as u8),
                Some(fold) => {
                    return exec_err!(
                        "found the fold {}, but with {{folds: {}}} they run from 0 to {}; change the column or the option",
                        fold.map_or("NULL".to_owned(), |fold| fold.to_string()),
                        job.plan.folds,
                        job.plan.folds - 1
                    );
                }
            }
            self.rows.push(row).map_err(sql_error)
        })
    }

    fn merge(&mut self, mut other: Self) -> Result<()> {
        if let (Some(ours), Some(theirs)) = (&self.layout, &other.layout) {
            check_same_layout(ours, theirs)?;
        }
        self.layout = self.layout.take().or(other.layout);
        // Sealed, the rows keep their order, which is that of their folds.
        other.rows.seal();
        self.rows.absorb(other.rows).map_err(sql_error)?;
        self.folds.extend(other.folds);
        self.tally.merge(other.tally)
    }
}

async fn run(job: Arc<Job>, passes: Passes) -> Result<Vec<ArrayRef>> {
    let host = passes.runtime.host();
    let start = || Gathered {
        tally: Tally::default(),
        layout: None,
        rows: RowStore::new(Arc::clone(&host)),
        folds: Vec::new(),
    };
    let (mut all, reader) = (start(), Arc::clone(&job));
    for part in passes.fold(&job.input, start, move |part, batch| part.add(&reader, batch)).await? {
        all.merge(part)?;
    }
    let Gathered { tally, layout, mut rows, folds } = all;
    let Some(layout) = layout.filter(|_| tally.has_rows()) else {
        return exec_err!(
            "the table has no row with features, a label and a weight above 0; check the table and its filter"
        );
    };
    tally.check_classes(job.plan.settings[0].task())?;
    let work = SpawnedTask::spawn_blocking(move || {
        rows.seal();
        tally.classes.number(&mut rows)?;
        for warning in feature_warnings(&rows, job.plan.settings[0].task(), &layout)? {
            passes.runtime.monitor.warn(&format!("tune: {warning}"));
        }
        let trials = passes.runtime.in_parallel(|| {
            job.plan.run(rows, layout.size, layout.fields().as_ref(), folds).map_err(sql_error)
        })?;
        let warning = |(trials, name): (&Vec<Trial>, &String)| {
            Some(format!("tune: with {name}, {}", trials.iter().flat_map(|trial| &trial.warnings).next()?))
        };
        trials
            .iter()
            .zip(&job.plan.names)
            .filter_map(warning)
            .take(3)
            .for_each(|warning| passes.runtime.monitor.warn(&warning));
        table(&job, &trials)
    });
    work.join_unwind().await.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))?
}

/// The result's columns, from each setting's trials.
fn table(job: &Job, trials: &[Vec<Trial>]) -> Result<Vec<ArrayRef>> {
    let folds = f64::from(job.plan.folds);
    let means: Vec<f64> =
        trials.iter().map(|trials| trials.iter().map(|trial| trial.score).sum::<f64>() / folds).collect();
    let deviations = trials.iter().zip(&means).map(|(trials, mean)| {
        (trials.iter().map(|trial| (trial.score - mean).powi(2)).sum::<f64>() / (folds - 1.0)).sqrt()
    });
    let scores = trials.iter().map(|trials| Some(trials.iter().map(|trial| Some(trial.score))));
    let iterations =
        trials.iter().map(|trials| trials.iter().map(|trial| trial.iterations as f64).sum::<f64>() / folds);
    let converged =
        trials.iter().map(|trials| trials.iter().try_fold(true, |all, trial| Some(all & trial.converged?)));
    let own: [ArrayRef; 6] = [
        Arc::new(Float64Array::from(means.clone())),
        Arc::new(Float64Array::from_iter_values(deviations)),
        Arc::new(StringViewArray::from_iter_values(trials.iter().map(|_| job.metric_name))),
        Arc::new(ListArray::from_iter_primitive::<Float64Type, _, _>(scores)),
        Arc::new(Float64Array::from_iter_values(iterations)),
        Arc::new(converged.collect::<BooleanArray>()),
    ];
    let sign = if job.plan.metric.is_loss() { 1.0 } else { -1.0 };
    let mut order: Vec<u32> = (0..trials.len() as u32).collect();
    order.sort_by(|&a, &b| (sign * means[a as usize]).total_cmp(&(sign * means[b as usize])));
    let order = UInt32Array::from(order);
    job.grid_columns.iter().chain(&own).map(|column| Ok(take(column, &order, None)?)).collect()
}
