use std::sync::Arc;

use super::columns::encode;
use super::model::{Categories, Input, Table};
use crate::contributions::Explainer;
use crate::dataset::Dataset;
use crate::fields::Fields;
use crate::learner::{Learner, Parameters, Predictor, Scratch, Task, Trained};
use crate::link::sigmoid;
use crate::random::{Random, mix, unit};
use crate::rows::{Row, RowStore};
use crate::testing::{assert_near, click, spilling_host};
use crate::trees::tests::boosting;
use crate::trees::{Boosting, Ensemble, TreeOptions};
use crate::{Host, UnlimitedHost};

const LEVELS: [u32; 3] = [8, 100, 20];

#[derive(Clone, Copy)]
struct Example {
    indices: [u32; 3],
    label: f64,
    weight: f64,
}

impl Example {
    fn new([a, b, c]: [u32; 3], label: f64) -> Self {
        Self { indices: [a, LEVELS[0] + b, LEVELS[0] + LEVELS[1] + c], label, weight: 1.0 }
    }

    fn row(&self) -> Row<'_> {
        Row { indices: &self.indices, values: &[], label: self.label, weight: self.weight }
    }
}

fn examples(rows: usize, seed: u64, label: impl Fn([u32; 3], &mut Random) -> f64) -> Vec<Example> {
    let mut random = Random::new(seed);
    let example = |_| {
        let levels = LEVELS.map(|levels| random.below(levels as usize) as u32);
        Example::new(levels, label(levels, &mut random))
    };
    (0..rows).map(example).collect()
}

/// A fixed number from -1 to 1.
fn effect(code: u32) -> f64 {
    2.0 * unit(mix(code.into())) - 1.0
}

/// The second category has an effect of its own, and the other two have one only together.
fn planted([a, b, c]: [u32; 3]) -> f64 {
    2.0 * effect(b) + 2.0 * effect(1000 + 20 * a + c).signum()
}

fn dataset(examples: &[Example], host: Arc<dyn Host>) -> Dataset {
    let (mut rows, fields) = (RowStore::new(host), Fields::of_categories(LEVELS));
    examples.iter().for_each(|example| rows.push(example.row()).unwrap());
    Dataset::new(rows, fields.size(), &[]).unwrap().with_fields(Some(&fields))
}

fn train(learner: &Boosting, examples: &[Example]) -> Trained {
    learner.fit(&mut dataset(examples, UnlimitedHost::shared())).unwrap().checked().unwrap()
}

fn ensemble(parameters: &Parameters) -> &Ensemble {
    let Parameters::Trees(ensemble) = parameters else { unreachable!() };
    ensemble
}

fn log_loss(examples: &[Example], log_odds: impl Fn(&Example) -> f64) -> f64 {
    let loss = |example: &Example| log_odds(example).exp().ln_1p() - example.label * log_odds(example);
    examples.iter().map(loss).sum::<f64>() / examples.len() as f64
}

fn test_loss(trained: Trained, examples: &[Example]) -> f64 {
    let model = Predictor::new(trained.parameters, trained.output);
    log_loss(examples, |example| model.sum(&example.row(), &mut Scratch::default()))
}

#[test]
fn a_stump_makes_the_best_of_all_sets() {
    let rows = examples(800, 1, |[a, ..], random| effect(a) + 0.01 * random.signed());
    let tree_options = TreeOptions { task: Task::Regression, ..boosting(1, 1).tree_options };
    let stump =
        Boosting { tree_options, learning_rate: Some(1.0), l2: Some(0.0), combinations: 0, ..boosting(1, 1) };
    let error_of_set = |set: u32| {
        let (left, right): (Vec<Example>, Vec<_>) =
            rows.iter().partition(|row| set >> row.indices[0] & 1 == 0);
        let squares = |side: Vec<Example>| {
            let mean = side.iter().map(|row| row.label).sum::<f64>() / side.len() as f64;
            side.iter().map(|row| (row.label - mean).powi(2)).sum::<f64>()
        };
        (squares(left) + squares(right)) / rows.len() as f64
    };
    let trained = train(&stump, &rows);
    let model = Predictor::new(trained.parameters, trained.output);
    let error = |row: &Example| (row.label - model.sum(&row.row(), &mut Scratch::default())).powi(2);
    let best = (1..255).map(error_of_set).fold(f64::INFINITY, f64::min);
    assert_near(rows.iter().map(error).sum::<f64>() / rows.len() as f64, best, 1e-10);
}

/// With random labels, a statistic that saw the row's own label would let deep trees fit the labels.
#[test]
fn a_statistic_says_nothing_of_its_own_rows_label() {
    // Each level's rate is 0.1 or 0.9, so within one half of the levels the labels are independent.
    let is_high = |level: u32| level % 2 == 1;
    let mut rows =
        examples(500, 2, |[_, b, _], random| f64::from(random.unit() < if is_high(b) { 0.9 } else { 0.1 }));
    for copies in [1, 3] {
        rows = rows.repeat(copies);
        let mut data = dataset(&rows, UnlimitedHost::shared());
        data.shuffle().unwrap();
        let encoded = encode(&mut data, rows.len(), &boosting(1, 1).tree_options, 0).unwrap().unwrap();
        let means =
            encoded.categories.inputs.iter().position(|input| matches!(input, Input::Mean(_))).unwrap();
        let column = &encoded.columns[means];
        let edges = column.edges.as_ref().unwrap();
        // By half and label: the rows, and the sum of their means in every order.
        let mut sums = [[[0.0; 2]; 2]; 2];
        let visit = |number: usize, row: Row| {
            let half = usize::from(is_high(data.indices[row.indices[1] as usize] - LEVELS[0]));
            for order in 0..encoded.orders {
                let sums = &mut sums[half][row.label as usize];
                let mean = edges[usize::from(column.bins(order)[number]).min(edges.len() - 1)];
                *sums = [sums[0] + 1.0, sums[1] + mean];
            }
            Ok(())
        };
        data.rows.try_for_each(visit).unwrap();
        let [low, high] = sums.map(|half| half.map(|[rows, sum]| sum / rows));
        // The row's own label would move its mean by over 0.2.
        assert!(
            high[1] - low[0] > 0.3 && (low[1] - low[0] + high[1] - high[0]).abs() / 2.0 < 0.06,
            "{low:?} {high:?}"
        );
    }
}

#[test]
fn a_planted_combination_is_found_and_explained() {
    let [rows, test] =
        [3, 4].map(|seed| examples(6000, seed, |levels, random| click(planted(levels), random)));
    let learner = Boosting { validation: 0.1, patience: Some(10), ..boosting(100, 3) };
    let trained = train(&learner, &rows);
    let model = Predictor::new(trained.parameters, trained.output);
    let trees = ensemble(&model.parameters);
    let fields = |table: &Table| -> Vec<bool> {
        table.categories.iter().map(|&category| trees.levels_of(category).len() == 100).collect()
    };
    assert!(trees.categories.tables.iter().any(|table| fields(table) == [false, false]));
    let levels = |row: &Example| [row.indices[0], row.indices[1] - 8, row.indices[2] - 108];
    let loss = log_loss(&test, |row| model.sum(&row.row(), &mut Scratch::default()));
    assert!(loss < log_loss(&test, |row| planted(levels(row))) + 0.04, "{loss}");
    assert!(loss < test_loss(train(&Boosting { categories: false, ..learner }, &rows), &test) - 0.1);

    let (mut explainer, mut parts) = (Explainer::new(&model), Vec::new());
    for example in &test[..20] {
        let baseline = explainer.explain(&example.row(), &mut parts);
        let sum = model.sum(&example.row(), &mut Scratch::default());
        assert_near(baseline + parts.iter().map(|part| part.1).sum::<f64>(), sum, 1e-9);
        assert!(parts.iter().all(|(index, _)| example.indices.contains(index)));
    }
}

#[test]
fn the_model_depends_on_neither_threads_nor_spilling_nor_the_rows_order() {
    let mut rows = examples(100_000, 5, |levels, random| click(planted(levels), random));
    let [first, second] = [(1, UnlimitedHost::shared()), (3, spilling_host())].map(|(threads, host)| {
        rows.reverse();
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let trained = pool.install(|| boosting(3, 3).fit(&mut dataset(&rows, host))).unwrap();
        let Ensemble { features, categories, trees, .. } = ensemble(&trained.parameters);
        assert!(!categories.tables.is_empty());
        (features.clone(), categories.clone(), format!("{trees:?}"))
    });
    assert!(first == second);
}

#[test]
fn the_levels_of_a_rolled_up_log_are_all_learned() {
    let row = |level| Example { weight: 500.0, ..Example::new([0, level, 0], sigmoid(effect(level))) };
    let rows: Vec<Example> = (0..LEVELS[1]).map(row).collect();
    let best = log_loss(&rows, |row| effect(row.indices[1] - LEVELS[0]));
    assert_near(test_loss(train(&boosting(100, 30), &rows), &rows), best, 1e-3);
}

#[test]
fn inputs_are_looked_up_by_cell() {
    // Two categories of 2 and 70 levels, so a cell's key is 71 times the first level plus the second.
    let table =
        Table { categories: vec![0, 1], keys: vec![3, 211], statistics: vec![[0.5, 7.0], [-0.25, 2.0]] };
    let inputs = vec![Input::Level(1), Input::Mean(0), Input::Count(0)];
    let categories = Categories { ends: vec![2, 72], prior: 0.0, tables: vec![table], inputs };
    assert!(categories.is_sound());
    for (places, expected) in
        [(&[4][..], [3.0, 0.5, 7.0]), (&[1, 70], [0.0, -0.25, 2.0]), (&[0, 9, 4], [3.0, 0.0, 0.0])]
    {
        let (mut levels, mut values) = ([0; 2], [0.0; 3]);
        places.iter().for_each(|&place| categories.note_level(place, &mut levels));
        categories.compute(&levels, &mut values);
        assert_eq!(values, expected);
    }
}
