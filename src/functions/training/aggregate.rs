//! The one aggregate behind every trainer.

use std::sync::Arc;

use ctrsql_learn::learner::{Learner, Parameters, Trained, Trainer};
use ctrsql_learn::rows::RowStore;
use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::buffer::Buffer;
use datafusion::common::Result;
use datafusion::logical_expr::Expr;
use datafusion::scalar::ScalarValue;

use super::feature_warnings::feature_warnings;
use super::intake::{Tally, check_fields, check_same_layout};
use super::label_leak::refuse_label_column;
use super::method::Method;
use super::trainer_call::{self, TrainerArguments, refuse_change};
use crate::error::sql_error;
use crate::functions::support::aggregate::{Aggregation, Query};
use crate::functions::support::binding::Call;
use crate::functions::support::options::{Options, Setting};
use crate::values::{
    Layout, Payload, Sections, TrainingRun, Vectors, join_sections, model_type, model_value, to_json,
};

const START: &str = "start_from";
/// Learning so many rows outlasts a load from memory.
const PREFETCH_ROWS: usize = 4;

/// Binds a call of a trainer, and checks its constant options.
pub fn bind(method: &Method, call: Call) -> Result<Vec<Expr>> {
    trainer_call::bind(call, |options| method.learner(options).and(start(method, options)).map(drop))
}

fn start(method: &Method, options: &Options) -> Result<Option<Payload>> {
    options.read(START, &format!("a model from {}", method.doc.name), |value| match value {
        Setting::Fitted(payload) => Some(payload.clone()),
        _ => None,
    })
}

/// A group's learner and layout, which its first vector decides.
struct Started {
    /// As given, less `start_from`.
    options: Vec<(String, Setting)>,
    start: Option<Payload>,
    layout: Arc<Layout>,
    trainer: Trainer,
}

impl Started {
    fn new(query: &Query, options: &Options, start: Option<Payload>, layout: Arc<Layout>) -> Result<Self> {
        let method = Method::of(query)?;
        let mut learner = method.learner(options)?;
        check_fields(&*learner, &layout)?;
        if let Some(payload) = start.clone() {
            let model = query.runtime.models.decode(payload)?;
            model.check_kind(method.kind(), "start from one of the same kind, or leave start_from out")?;
            model.check_one_score("start from a model of two classes")?;
            model.check_layout(&layout)?;
            learner.start_from(Arc::clone(&model.predictor));
        }
        let names = method.doc.options.iter().map(|option| option.name).filter(|&name| name != START);
        Ok(Self {
            options: names.filter_map(|name| Some((name.to_owned(), options.get(name)?.clone()))).collect(),
            trainer: Trainer::new(learner, layout.size, query.runtime.host()),
            start,
            layout,
        })
    }

    fn check_options(&self, learner: &dyn Learner, start: &Option<Payload>) -> Result<()> {
        if self.start != *start {
            return refuse_change(START, &"one model", &"another");
        }
        let (ours, theirs) = (self.trainer.learner().options(), learner.options());
        match ours.as_object().into_iter().flatten().find(|(key, value)| theirs[key] != **value) {
            Some((key, value)) => refuse_change(key, value, &theirs[key]),
            None => Ok(()),
        }
    }
}

#[derive(Default)]
pub struct Training {
    tally: Tally,
    started: Option<Started>,
}

impl Training {
    fn start(&mut self, query: &Query, args: &TrainerArguments, layout: &Arc<Layout>) -> Result<()> {
        if self.started.is_some() && !args.has_varying_options() {
            return Ok(());
        }
        let method = Method::of(query)?;
        let (options, label) = args.read(method.doc)?;
        if let Some(started) = &self.started {
            return started.check_options(&*method.learner(&options)?, &start(method, &options)?);
        }
        label.map_or(Ok(()), |label| refuse_label_column(&label, layout))?;
        self.started = Some(Started::new(query, &options, start(method, &options)?, Arc::clone(layout))?);
        Ok(())
    }

    /// Looks for bad features in these rows of the group, unless that has been done.
    pub fn screen(&mut self, rows: &RowStore) -> Result<()> {
        if let (None, Some(Started { layout, trainer, .. })) = (&self.tally.warnings, &self.started) {
            self.tally.warnings = Some(feature_warnings(rows, trainer.learner().task(), layout)?);
        }
        Ok(())
    }

    /// The online solver keeps no rows, so its first ones are screened as it drops them.
    fn screen_first_rows(&mut self) -> Result<()> {
        let rows = self.started.as_mut().and_then(|started| started.trainer.take_first_rows());
        rows.map_or(Ok(()), |rows| self.screen(&rows))
    }
}

#[cfg(feature = "cluster")]
impl Training {
    /// `None` before the first row, and for a learner that keeps none.
    pub fn rows(&mut self) -> Option<&mut RowStore> {
        self.started.as_mut()?.trainer.rows()
    }

    pub fn logreg(&self) -> Option<(&ctrsql_learn::logreg::Logreg, u32)> {
        let started = self.started.as_ref()?;
        Some((started.trainer.learner().downcast()?, started.layout.size))
    }

    pub fn check_classes(&self) -> Result<()> {
        self.started
            .as_ref()
            .map_or(Ok(()), |started| self.tally.check_classes(started.trainer.learner().task()))
    }

    pub fn model(&self, query: &Query, trained: &Trained) -> Result<ScalarValue> {
        let started = self
            .started
            .as_ref()
            .ok_or_else(|| datafusion::common::internal_datafusion_err!("a model has no rows"))?;
        model(query, &self.tally, &started.layout, started.start.clone(), trained)
    }
}

fn model(
    query: &Query,
    tally: &Tally,
    layout: &Layout,
    start: Option<Payload>,
    trained: &Trained,
) -> Result<ScalarValue> {
    tally.warnings.iter().flatten().chain(&trained.warnings).for_each(|warning| query.warn(warning));
    let kind = Method::of(query)?.kind();
    let start = start.map(|start| query.runtime.models.decode(start)).transpose()?;
    let stages = start.as_ref().map_or(&[][..], |start| &start.stages);
    model_value(
        trained,
        &TrainingRun { kind, layout, stages, rows: tally.rows, skipped_rows: tally.skipped_rows },
    )
}

impl Aggregation for Training {
    fn new(_: &Query) -> Self {
        Self::default()
    }

    fn update(&mut self, query: &Query, args: &[ArrayRef]) -> Result<()> {
        let args = TrainerArguments::new(args)?;
        let vectors = Vectors::new(args.features)?;
        if let Some(layout) = vectors.layouts().first() {
            self.start(query, &args, layout)?;
        }
        let Self { tally, started: Some(Started { trainer, layout, .. }) } = self else {
            self.tally.skipped_rows += vectors.len() as u64;
            return Ok(());
        };
        vectors.layouts().iter().for_each(|other| *layout = layout.shared_with(other));
        let targets = tally.targets(trainer.learner(), args.labels, args.weights)?;
        tally.admit(&vectors, &targets, layout, trainer.learner().inputs(), |position, row| {
            if let Some(coming) = vectors.get((position + PREFETCH_ROWS).min(vectors.len() - 1)) {
                trainer.prefetch(coming.indices);
            }
            trainer.push(row).map_err(sql_error)
        })?;
        self.screen_first_rows()
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.tally.merge(other.tally)?;
        match (&mut self.started, other.started) {
            (Some(ours), Some(theirs)) => {
                if ours.options != theirs.options || ours.start != theirs.start {
                    ours.check_options(theirs.trainer.learner(), &theirs.start)?;
                }
                check_same_layout(&ours.layout, &theirs.layout)?;
                ours.layout = ours.layout.shared_with(&theirs.layout);
                ours.trainer.merge(theirs.trainer).map_err(sql_error)?;
            }
            (None, theirs) => self.started = theirs,
            (Some(_), None) => {}
        }
        self.screen_first_rows()
    }

    fn finish(&mut self, query: &Query) -> Result<ScalarValue> {
        let Self { mut tally, started } = std::mem::take(self);
        let Some(Started { layout, mut trainer, start, .. }) = started.filter(|_| tally.has_rows()) else {
            return ScalarValue::try_from(model_type());
        };
        let task = trainer.learner().task();
        tally.check_classes(task)?;
        if tally.warnings.is_none() {
            tally.warnings = Some(feature_warnings(trainer.held_rows(), task, &layout)?);
        }
        let names = trainer.rows().map_or(Ok(Vec::new()), |rows| tally.classes.number(rows))?;
        let trainer = trainer.with_fields(layout.fields());
        let mut trained = query.runtime.in_parallel(|| trainer.fit().map_err(sql_error))?;
        if let Parameters::Classes(classes) = &mut trained.parameters {
            classes.names = names;
        }
        model(query, &tally, &layout, start, &trained)
    }

    fn unreserved_bytes(&self) -> usize {
        self.started.as_ref().map_or(0, |started| started.trainer.unreserved_bytes())
    }

    fn is_small(&self) -> bool {
        self.started.as_ref().is_none_or(|started| started.trainer.is_small())
    }

    fn save(&self) -> Result<Vec<u8>> {
        let header = to_json(&(&self.tally, self.started.as_ref().map(|started| &started.options)));
        let saved = join_sections(Vec::new(), &[header.as_bytes()]);
        let Some(Started { start, layout, trainer, .. }) = &self.started else { return Ok(saved) };
        let (words, stream) = trainer.save().map_err(sql_error)?;
        let start = start.as_ref().map_or(&[][..], |start| &start.0);
        Ok(join_sections(
            saved,
            &[
                layout.to_text().as_bytes(),
                start,
                bytemuck::cast_slice(&words),
                bytemuck::cast_slice(&stream),
            ],
        ))
    }

    fn load(query: &Query, saved: &[u8]) -> Result<Self> {
        let mut sections = Sections(saved);
        let (tally, given): (Tally, Option<Vec<(String, Setting)>>) = sections.json()?;
        let Some(given) = given else { return Ok(Self { tally, started: None }) };
        let options = Options::new(Method::of(query)?.doc, given)?;
        let layout = Layout::parse(&String::from_utf8_lossy(sections.bytes()?))?;
        let start = Some(sections.bytes()?)
            .filter(|start| !start.is_empty())
            .map(|start| Payload(Buffer::from(start)));
        let mut started = Started::new(query, &options, start, layout)?;
        started.trainer.load(&sections.numbers()?, &sections.numbers()?).map_err(sql_error)?;
        Ok(Self { tally, started: Some(started) })
    }
}
