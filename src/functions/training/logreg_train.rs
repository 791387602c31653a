use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::buffer::Buffer;
use datafusion::common::{Result, exec_err, plan_err};
use datafusion::scalar::ScalarValue;
use serde::{Deserialize, Serialize};

use super::label_leak::refuse_label_column;
use super::trainer_call::{self, TrainerArguments, refuse_change};
use crate::functions::support::aggregate::{AggregateFunction, Aggregation, Query, accumulator};
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::{Options, Setting};
use crate::functions::support::targets::{LabelsSeen, Targets};
use crate::learn::logreg::{Ending, Fit, Settings, Solver, Trainer};
use crate::learn::rows::MAX_ROW_ENTRIES;
use crate::values::{
    Layout, Payload, SOLVERS, Sections, TrainingRun, Vectors, join_sections, model_type, model_value, to_json,
};

static DOC: FunctionDoc = FunctionDoc {
    name: "logreg_train",
    section: Section::Training,
    syntax: "logreg_train(features, label [, weight] [, options])",
    description: "An aggregate that trains a logistic regression. It minimises the weighted mean log loss plus \
        `l1 * sum(abs(w)) + l2 / 2 * sum(w^2)`; the intercept is free. Rows with a NULL label, weight or vector are \
        skipped, and counted in `skipped_rows`. An option may come from a column that is constant within each group.",
    options: &[
        option(
            "solver",
            "'batch'",
            "`'batch'` finds the optimum; `'online'` makes one pass in the model's memory; `'gd'` is plain gradient descent",
        ),
        option(
            "l2",
            "'auto'",
            "a number, or `'auto'` to choose it on held-out training rows; 0 for the other solvers",
        ),
        option("l1", "0", "gives exact zeros"),
        option(
            "standardize",
            "false",
            "penalises weights as if each feature had unit deviation, as Spark does by default",
        ),
        option("intercept", "true", "whether the model has one"),
        option("max_iter", "500", "the most iterations; 100 for `'gd'`"),
        option(
            "tol",
            "1e-13",
            "how near the optimum the objective must be, 1e-7 above 100,000 rows; for `'gd'`, the squared gradient to stop at",
        ),
        option(
            "learning_rate",
            "0.1",
            "the step of `'gd'`; for `'online'`, each feature's first rate, 0.05 by default",
        ),
        option("start_from", "", "a model to continue from"),
    ],
    example: "SELECT logreg_train(hash_features(site_id, app_id), click, {l2: 0.01}) AS model\nFROM synthetic_clicks(1000);",
};

pub static FUNCTION: AggregateFunction = AggregateFunction {
    doc: &DOC,
    bind: |call| trainer_call::bind(call, |options| parse(options).map(drop)),
    returns: model_type,
    accumulator: accumulator::<Training>,
    works_in_windows: false,
};

fn parse(options: &Options) -> Result<(Settings, Option<Payload>)> {
    let penalty = |value: &Setting| value.as_number().filter(|number| (0.0..=1e100).contains(number));
    let positive =
        |key| options.read(key, "a number above 0", |value| penalty(value).filter(|&number| number > 0.0));
    let solver = options.choice("solver", SOLVERS)?.unwrap_or(Solver::Batch);
    let l2 = options.read("l2", "'auto' or a finite number of 0 or more", |value| match value.as_text() {
        Some(text) => text.eq_ignore_ascii_case("auto").then_some(None),
        None => penalty(value).map(Some),
    })?;
    let settings = Settings {
        solver,
        l1: options.read("l1", "a finite number of 0 or more", penalty)?.unwrap_or(0.0),
        l2: l2.flatten(),
        standardize: options.boolean("standardize")?.unwrap_or(false),
        intercept: options.boolean("intercept")?.unwrap_or(true),
        max_iter: options.integer("max_iter", 0..=1_000_000)?.map(|most| most as usize),
        tol: options.read("tol", "a finite number of 0 or more", penalty)?,
        learning_rate: positive("learning_rate")?,
    };
    let misfit = match solver {
        Solver::Batch => settings.learning_rate.map(|_| "learning_rate"),
        _ if l2 == Some(None) => Some("l2: 'auto'"),
        Solver::Online if settings.standardize => Some("standardize"),
        Solver::Online if settings.max_iter() != 1 => Some("max_iter"),
        Solver::Online => settings.tol.map(|_| "tol"),
        Solver::Descent => None,
    };
    if let Some(misfit) = misfit {
        let solver = options.text("solver")?.unwrap_or("batch".to_owned());
        return plan_err!(
            "the '{solver}' solver has no use for {misfit}; remove it, or choose another solver"
        );
    }
    let start = options.read("start_from", "a model from logreg_train", |value| match value {
        Setting::Fitted(payload) => Some(payload.clone()),
        _ => None,
    })?;
    Ok((settings, start))
}

#[derive(Default, Serialize, Deserialize)]
struct Tally {
    rows: u64,
    skipped_rows: u64,
    has_click: bool,
    has_other: bool,
    labels: LabelsSeen,
}

/// What the first usable row settles for its group.
struct Started {
    settings: Settings,
    start: Option<Payload>,
    layout: Arc<Layout>,
    trainer: Trainer,
}

impl Started {
    fn new(query: &Query, settings: Settings, start: Option<Payload>, layout: Arc<Layout>) -> Result<Self> {
        let model = start.clone().map(|payload| query.runtime.models.decode(payload)).transpose()?;
        if let Some(model) = &model {
            model.check_layout(&layout)?;
        }
        let weights = model.map(|model| Arc::clone(&model.weights));
        Ok(Self {
            trainer: Trainer::new(settings, layout.size, weights, query.runtime.host()),
            settings,
            start,
            layout,
        })
    }

    fn check_options(&self, settings: &Settings, start: &Option<Payload>) -> Result<()> {
        if self.start != *start {
            return refuse_change("start_from", &"one model", &"another");
        }
        let [ours, theirs] = [&self.settings, settings].map(|settings| serde_json::json!(settings));
        match ours.as_object().into_iter().flatten().find(|(key, value)| theirs[key] != **value) {
            Some((key, value)) => refuse_change(key, value, &theirs[key]),
            None => Ok(()),
        }
    }

    fn check_layout(&self, layout: &Arc<Layout>) -> Result<()> {
        match (!Arc::ptr_eq(&self.layout, layout)).then(|| self.layout.difference(layout)).flatten() {
            Some(difference) => exec_err!("unlike the others in their group, some vectors {difference}"),
            None => Ok(()),
        }
    }
}

#[derive(Default)]
struct Training {
    tally: Tally,
    started: Option<Started>,
}

impl Training {
    fn start(&mut self, query: &Query, args: &TrainerArguments, layout: &Arc<Layout>) -> Result<()> {
        if self.started.is_some() && !args.has_varying_options() {
            return Ok(());
        }
        let (options, label) = args.read(&DOC)?;
        let (settings, start) = parse(&options)?;
        if let Some(started) = &self.started {
            return started.check_options(&settings, &start);
        }
        label.map_or(Ok(()), |label| refuse_label_column(&label, layout))?;
        self.started = Some(Started::new(query, settings, start, Arc::clone(layout))?);
        Ok(())
    }
}

impl Aggregation for Training {
    fn new(_: &Query) -> Self {
        Self::default()
    }

    fn update(&mut self, query: &Query, args: &[ArrayRef]) -> Result<()> {
        let args = TrainerArguments::new(args)?;
        let hint = "compare it to get a boolean, as in label > 0";
        let targets = Targets::new(args.labels, args.weights, &mut self.tally.labels, hint)?;
        let vectors = Vectors::new(args.features)?;
        if let Some(layout) = vectors.layouts().first() {
            self.start(query, &args, layout)?;
        }
        let Self { tally, started: Some(started) } = self else {
            self.tally.skipped_rows += vectors.len() as u64;
            return Ok(());
        };
        vectors.layouts().iter().try_for_each(|layout| started.check_layout(layout))?;
        for (row, vector) in vectors.iter().enumerate() {
            let (Some(vector), Some((label, weight))) = (vector, targets.get(row)) else {
                tally.skipped_rows += 1;
                continue;
            };
            if let Some(coming) = vectors.get((row + 2).min(vectors.len() - 1)) {
                started.trainer.prefetch(coming.indices);
            }
            vector.check_complete(&started.layout)?;
            if vector.indices.len() > MAX_ROW_ENTRIES {
                return exec_err!(
                    "a vector has {} entries, past the limit of {MAX_ROW_ENTRIES}",
                    vector.indices.len()
                );
            }
            tally.rows += 1;
            if weight > 0.0 {
                tally.has_click |= label > 0.0;
                tally.has_other |= label < 1.0;
                started.trainer.push(vector.as_row(label, weight))?;
            }
        }
        Ok(())
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.tally.rows += other.tally.rows;
        self.tally.skipped_rows += other.tally.skipped_rows;
        self.tally.has_click |= other.tally.has_click;
        self.tally.has_other |= other.tally.has_other;
        self.tally.labels.merge(other.tally.labels)?;
        match (&mut self.started, other.started) {
            (Some(ours), Some(theirs)) => {
                ours.check_options(&theirs.settings, &theirs.start)?;
                ours.check_layout(&theirs.layout)?;
                ours.trainer.merge(theirs.trainer)?;
            }
            (None, theirs) => self.started = theirs,
            (Some(_), None) => {}
        }
        Ok(())
    }

    fn finish(&mut self, query: &Query) -> Result<ScalarValue> {
        let Self { tally: Tally { rows, skipped_rows, has_click, has_other, .. }, started } =
            std::mem::take(self);
        let Some(Started { settings, layout, trainer, .. }) = started.filter(|_| has_click || has_other)
        else {
            return ScalarValue::try_from(model_type());
        };
        if has_click != has_other {
            let class = if has_click { "a click (label 1)" } else { "a non-click (label 0)" };
            return exec_err!(
                "the {rows} rows hold one class only: each is {class}; train on rows of both classes, and check the \
                 label, the filter and each group"
            );
        }
        let fit = query.runtime.in_parallel(|| Ok(trainer.fit()?))?;
        warnings(&fit).iter().for_each(|warning| query.warn(warning));
        model_value(&fit, &TrainingRun { layout: &layout, settings, rows, skipped_rows })
    }

    fn unreserved_bytes(&self) -> usize {
        self.started.as_ref().map_or(0, |started| started.trainer.unreserved_bytes())
    }

    fn is_small(&self) -> bool {
        self.started.as_ref().is_none_or(|started| started.trainer.is_small())
    }

    fn save(&self) -> Result<Vec<u8>> {
        let header = to_json(&(&self.tally, self.started.as_ref().map(|started| started.settings)));
        let saved = join_sections(Vec::new(), &[header.as_bytes()]);
        let Some(Started { start, layout, trainer, .. }) = &self.started else { return Ok(saved) };
        let (words, online) = trainer.save()?;
        let start = start.as_ref().map_or(&[][..], |start| &start.0);
        Ok(join_sections(
            saved,
            &[
                layout.to_text().as_bytes(),
                start,
                bytemuck::cast_slice(&words),
                bytemuck::cast_slice(&online),
            ],
        ))
    }

    fn load(query: &Query, saved: &[u8]) -> Result<Self> {
        let mut sections = Sections(saved);
        let (tally, settings): (Tally, Option<Settings>) = sections.json()?;
        let Some(settings) = settings else { return Ok(Self { tally, started: None }) };
        let layout = Layout::parse(&String::from_utf8_lossy(sections.bytes()?))?;
        let start = Some(sections.bytes()?)
            .filter(|start| !start.is_empty())
            .map(|start| Payload(Buffer::from(start)));
        let mut started = Started::new(query, settings, start, layout)?;
        started.trainer.load(&sections.numbers()?, &sections.numbers()?)?;
        Ok(Self { tally, started: Some(started) })
    }
}

fn warnings(fit: &Fit) -> Vec<String> {
    let (iterations, loss) = (fit.iterations, fit.losses[fit.losses.len() - 1]);
    let stopped = match fit.ending {
        Ending::Converged | Ending::OnePass => None,
        Ending::OutOfIterations if loss > fit.losses[0] => Some(format!(
            "did not converge in {iterations} iterations, and the loss rose to {loss:.6}; raise max_iter, or lower learning_rate"
        )),
        Ending::OutOfIterations => Some(format!("did not converge in {iterations} iterations (loss {loss:.6}); raise max_iter")),
        Ending::Separable => Some(
            "did not converge: some features separate the classes perfectly, so their weights grow without end; set l2 above 0"
                .to_owned(),
        ),
        Ending::Stalled => Some(format!("did not converge: rounding stopped it after {iterations} iterations; raise tol or l2")),
    };
    let leak = fit.giveaway.map(|index| {
        format!("the feature at index {index} is in every click and in no other row; check that the label is not among the features")
    });
    stopped.into_iter().chain(leak).collect()
}
