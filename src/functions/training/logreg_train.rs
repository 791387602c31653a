use ctrsql_learn::learner::{Learner, Task};
use ctrsql_learn::logreg::{Logreg, SCHEDULES, SOLVERS, Schedule, Settings, Solver};
use ctrsql_learn::softmax::Softmax;
use datafusion::common::{Result, plan_err};

use super::method::Method;
use super::settings::{CLASS_TASK, count, non_negative, penalty_or_auto, positive, task};
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;

static DOC: FunctionDoc = FunctionDoc {
    name: "logreg_train",
    section: Section::Training,
    syntax: "logreg_train(features, label [, weight] [, options])",
    description: "An aggregate that trains a logistic regression. It minimises the weighted mean log loss plus \
        `l1 * sum(abs(w)) + l2 / 2 * sum(w^2)`; the intercept is free. With `{task: 'multiclass'}` it is softmax regression. Rows with a NULL label, weight or vector are \
        skipped, and counted in `skipped_rows`. An option may come from a column that is constant within each group.",
    options: &[
        CLASS_TASK,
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
        option(
            "scale",
            "",
            "whether `l2` penalises weights as if each number had the size of an indicator, so that units do not matter; by default only with `l2: 'auto'`",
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
        option(
            "schedule",
            "'constant'",
            "for `'gd'`: `'inverse_sqrt'` divides step t by sqrt(t); `'mllib'` also starts the intercept at 1 and penalises it, as `LogisticRegressionWithSGD` does",
        ),
        option("start_from", "", "a model to continue from"),
    ],
    example: "SELECT logreg_train(hash_features(site_id, app_id), click, {l2: 0.01}) AS model\nFROM synthetic_clicks(1000);",
};

pub static METHOD: Method = Method::new(&DOC, parse);

fn parse(options: &Options) -> Result<Box<dyn Learner>> {
    let defaults = options.or_default();
    let solver = defaults.choice("solver", SOLVERS)?;
    let l2 = penalty_or_auto(options, "l2")?;
    let settings = Settings {
        solver,
        l1: defaults.get("l1", non_negative)?,
        l2: l2.flatten(),
        standardize: defaults.boolean("standardize")?,
        scale: options.boolean("scale")?,
        intercept: defaults.boolean("intercept")?,
        max_iter: count(options, "max_iter", 0..=1_000_000)?,
        tol: non_negative(options, "tol")?,
        learning_rate: positive(options, "learning_rate")?,
        schedule: defaults.choice("schedule", SCHEDULES)?,
    };
    if settings.standardize && settings.scale() {
        return plan_err!("standardize and scale both say how the penalty treats a feature's size; keep one");
    }
    let unused = match solver {
        Solver::Batch | Solver::Online if settings.schedule != Schedule::Constant => Some("schedule"),
        Solver::Batch => settings.learning_rate.map(|_| "learning_rate"),
        _ if l2 == Some(None) => Some("l2: 'auto'"),
        Solver::Online if settings.standardize => Some("standardize"),
        Solver::Online if settings.scale() => Some("scale"),
        Solver::Online if settings.max_iter() != 1 => Some("max_iter"),
        Solver::Online => settings.tol.map(|_| "tol"),
        Solver::Descent => None,
    };
    if let Some(unused) = unused {
        let solver = defaults.get("solver", Options::text)?;
        return plan_err!(
            "the '{solver}' solver has no use for {unused}; remove it, or choose another solver"
        );
    }
    match task(options)? {
        Task::Multiclass if solver == Solver::Batch => Ok(Box::new(Softmax { settings })),
        Task::Multiclass => plan_err!(
            "the task 'multiclass' has only the solver 'batch'; use that, or {{task: 'one_vs_rest'}}"
        ),
        _ => Ok(Box::new(Logreg::new(settings))),
    }
}
