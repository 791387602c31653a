//! Times the kernels on a synthetic click log: `cargo bench -p ctrsql-learn [-- FILTER]`.
//!
//! Each line gives the fastest of a few runs, and a result that shows whether a change of speed
//! also changed the answer.

use std::hint::black_box;
use std::time::Instant;

use ctrsql_learn::UnlimitedHost;
use ctrsql_learn::auc::Auc;
use ctrsql_learn::contributions::Explainer;
use ctrsql_learn::fm::{self, Fm, Size};
use ctrsql_learn::learner::{Learner, Predictor, Scratch, Stopping, Task, Trainer};
use ctrsql_learn::logreg::{Logreg, Settings, Solver};
use ctrsql_learn::mlp::Mlp;
use ctrsql_learn::murmur::{Murmur, to_buckets};
use ctrsql_learn::random::Random;
use ctrsql_learn::rows::Row;
use ctrsql_learn::stats::classification::log_loss;
use ctrsql_learn::synthetic::{Impression, Log, Shape};
use ctrsql_learn::text::{Cell, digits_cell};
use ctrsql_learn::trees::{Boosting, MAX_BINS, MAX_DEPTH, TreeOptions};

const TRAINING_ROWS: usize = 100_000;
const TEST_ROWS: usize = 20_000;
const EXPLAINED_ROWS: usize = 1_000;
const AUC_ROWS: usize = 2_000_000;
const BUCKETS: u32 = 1 << 18;
const RUNS: usize = 3;

/// A log with Avazu's columns. Each level is the text of its number, and 0 if it is missing.
struct Table {
    columns: Vec<(String, Vec<Cell>)>,
    labels: Vec<f64>,
}

impl Table {
    fn new(rows: usize, seed: u64) -> Self {
        let (log, mut row) = (Log::new(Shape::Avazu, rows as u64, seed), Impression::default());
        let columns = log.columns.iter().map(|column| (format!("{}=", column.name), Vec::new())).collect();
        let mut table = Self { columns, labels: Vec::new() };
        for number in 0..rows as u64 {
            log.fill(number, &mut row);
            table.labels.push(f64::from(row.clicked));
            for ((_, cells), level) in table.columns.iter_mut().zip(&row.levels) {
                cells.push(digits_cell(level.map_or(0, |level| level + 1)));
            }
        }
        table
    }

    /// Each column's buckets.
    fn hash(&self) -> Vec<Vec<u32>> {
        let hash_column = |(prefix, cells): &(String, Vec<Cell>)| {
            let mut hashes = vec![0; cells.len()];
            Murmur::of(prefix.as_bytes()).finish_cells(bytemuck::cast_slice(cells), &mut hashes);
            to_buckets(&mut hashes, BUCKETS);
            hashes
        };
        self.columns.iter().map(hash_column).collect()
    }

    /// Each row's indices and label.
    fn examples(&self) -> Vec<(Vec<u32>, f64)> {
        let columns = self.hash();
        let example = |(row, &label): (usize, &f64)| {
            let mut indices: Vec<u32> = columns.iter().map(|column| column[row]).collect();
            indices.sort_unstable();
            indices.dedup();
            (indices, label)
        };
        self.labels.iter().enumerate().map(example).collect()
    }
}

fn as_row((indices, label): &(Vec<u32>, f64)) -> Row<'_> {
    Row { indices, values: &[], label: *label, weight: 1.0 }
}

/// The fewest seconds that a run took, and the last run's result.
fn time<T>(mut run: impl FnMut() -> T) -> (f64, T) {
    let once = |_| {
        let start = Instant::now();
        let result = black_box(run());
        (start.elapsed().as_secs_f64(), result)
    };
    (0..RUNS).map(once).reduce(|earlier, later| (earlier.0.min(later.0), later.1)).expect("there are runs")
}

fn report(name: &str, rows: usize, seconds: f64, result: &str) {
    println!("{name:<28}{rows:>9}{:>11.2}{:>13.0}  {result}", 1e3 * seconds, rows as f64 / seconds);
}

const LEARNERS: [&str; 5] = ["logreg_batch", "logreg_online", "fm", "mlp", "boosting"];

/// There is no early stopping, so that each run does the same work.
fn learner(name: &str) -> Box<dyn Learner> {
    let (task, seed) = (Task::Classification, 1);
    let stopping = Stopping { validation: 0.0, patience: 1 };
    match name {
        "logreg_batch" => Box::new(Logreg::new(Settings { l2: Some(3e-4), ..Settings::DEFAULT })),
        "logreg_online" => Box::new(Logreg::new(Settings { solver: Solver::Online, ..Settings::DEFAULT })),
        "fm" => Box::new(Fm {
            factors: Size::given(8),
            settings: fm::Settings {
                l2: Some(3e-4),
                factor_l2: None,
                min_count: Some(20),
                learning_rate: None,
                dropout: None,
                batch_size: None,
                max_iter: Some(3),
                stopping,
                seed,
            },
            start: None,
        }),
        "mlp" => Box::new(Mlp {
            task,
            layers: vec![64, 32],
            l2: 1e-4,
            min_count: None,
            learning_rate: 0.2,
            max_iter: 2,
            stopping,
            seed,
        }),
        _ => Box::new(Boosting {
            tree_options: TreeOptions {
                task,
                leaves: Some(31),
                max_depth: MAX_DEPTH,
                min_leaf: None,
                max_bins: MAX_BINS,
                feature_share: None,
                seed,
            },
            trees: Some(50),
            learning_rate: None,
            l2: None,
            subsample: 1.0,
            categories: false,
            combinations: 0,
            validation: 0.0,
            patience: None,
        }),
    }
}

fn time_learner(name: &str, training: &[(Vec<u32>, f64)], test: &[(Vec<u32>, f64)]) {
    let (training_seconds, trained) = time(|| {
        let mut trainer = Trainer::new(learner(name), BUCKETS, UnlimitedHost::shared());
        training.iter().try_for_each(|example| trainer.push(as_row(example)))?;
        trainer.fit()
    });
    let trained = trained.expect("training succeeds");
    let iterations = format!("iterations: {}", trained.history.iterations);
    report(&format!("{name}/train"), training.len(), training_seconds, &iterations);

    let (model, mut scratch) = (Predictor::new(trained.parameters, trained.output), Scratch::default());
    let mut loss_of = |row: Row| {
        log_loss(model.output.prediction(model.sum(&row, &mut scratch)), [1.0 - row.label, row.label])
    };
    let (seconds, loss) = time(|| test.iter().map(as_row).map(&mut loss_of).sum::<f64>() / test.len() as f64);
    report(&format!("{name}/predict"), test.len(), seconds, &format!("test log loss: {loss:.5}"));

    let (seconds, ()) = time(|| {
        let (mut explainer, mut contributions) = (Explainer::new(&model), Vec::new());
        for example in &test[..EXPLAINED_ROWS] {
            black_box(explainer.explain(&as_row(example), &mut contributions));
        }
    });
    report(&format!("{name}/contributions"), EXPLAINED_ROWS, seconds, "");
}

fn time_auc() {
    let mut random = Random::new(1);
    let scores: Vec<f64> = (0..AUC_ROWS).map(|_| random.unit()).collect();
    let labels: Vec<f64> = scores.iter().map(|&score| f64::from(random.unit() < score)).collect();
    let (seconds, area) = time(|| {
        let mut auc = Auc::new(UnlimitedHost::shared());
        labels.iter().zip(&scores).for_each(|(&label, &score)| auc.push(label, score, 1.0));
        auc.area().ok().flatten().expect("there are both classes")
    });
    report("auc", AUC_ROWS, seconds, &format!("area: {area:.5}"));
}

fn main() {
    // Cargo passes `--bench` too.
    let filter = std::env::args().skip(1).find(|argument| !argument.starts_with('-')).unwrap_or_default();
    let table = Table::new(TRAINING_ROWS, 1);
    let (training, test) = (table.examples(), Table::new(TEST_ROWS, 2).examples());
    println!("{:<28}{:>9}{:>11}{:>13}", "kernel", "rows", "ms", "rows/s");
    if "hashing".contains(&filter) {
        let (seconds, columns) = time(|| table.hash());
        report("hashing", TRAINING_ROWS, seconds, &format!("columns: {}", columns.len()));
    }
    for name in LEARNERS.into_iter().filter(|name| name.contains(&filter)) {
        time_learner(name, &training, &test);
    }
    if "auc".contains(&filter) {
        time_auc();
    }
}
