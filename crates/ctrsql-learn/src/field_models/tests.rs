use super::*;
use crate::contributions::Explainer;
use crate::fields::Fields;
use crate::fm::Fm;
use crate::learner::{Scratch, Stopping, Task, Trainer};
use crate::linear::Weights;
use crate::mlp::Mlp;
use crate::random::Random;
use crate::rows::Row;
use crate::testing::{Example, assert_near, click, examples, log_loss, spilling_host};
use crate::{Host, UnlimitedHost};

/// Three fields of two features, with random numbers everywhere.
fn random_model(kind: Kind, random: &mut Random) -> Predictor {
    let architecture =
        Architecture { kind, fields: 3, factors: 3, layers: vec![7, 5], cross_layers: 2, cross_rank: 2 };
    let head = architecture.head().unwrap();
    let mut draw = |count: usize| (0..count).map(|_| 0.6 * random.signed() as f32).collect();
    let parameters = FieldParameters {
        architecture,
        weights: Weights::of_entries(0.3, vec![(1, -0.5), (6, 0.25)]),
        features: (0..6).collect(),
        fields: vec![0, 0, 1, 1, 2, 2],
        scales: vec![2.0; 6],
        embeddings: draw(6 * head.width()),
        dense: draw(head.dense_parameters()),
        output_scale: 0.5,
    };
    Predictor::new(Parameters::Fields(Box::new(FieldModel::new(parameters).unwrap())), Output::Logistic)
}

#[test]
fn a_field_aware_score_is_the_sum_over_pairs_of_different_fields() {
    let predictor = random_model(Kind::Ffm, &mut Random::new(1));
    let Parameters::Fields(model) = &predictor.parameters else { unreachable!() };
    let factors =
        |feature: usize, field: usize| &model.parameters().embeddings[16 * feature + 3 * field..][..3];
    for row in examples(20, 7, 0.7, |_, _| 0.0) {
        let mut expected = 0.3 - 0.5 * row.x[1] + 0.25 * row.x[6];
        for (i, j) in (0..6).flat_map(|i| (0..i).map(move |j| (i, j))).filter(|(i, j)| i / 2 != j / 2) {
            let product: f32 = factors(i, j / 2).iter().zip(factors(j, i / 2)).map(|(a, b)| a * b).sum();
            expected += 0.5 * f64::from(product) * (2.0 * row.x[i]) * (2.0 * row.x[j]);
        }
        assert_near(row.score(&predictor), expected, 1e-5);
    }
}

#[test]
fn contributions_are_the_integrated_gradients() {
    const POINTS: usize = 200;
    for (kind, tolerance) in [(Kind::Ffm, 1e-3), (Kind::DeepFm, 0.02), (Kind::Dcn, 0.02)] {
        let predictor = random_model(kind, &mut Random::new(2));
        let (mut explainer, mut found) = (Explainer::new(&predictor), Vec::new());
        for row in examples(3, 7, 0.8, |_, _| 0.0) {
            let baseline = row.with_row(|row| explainer.explain(&row, &mut found));
            assert_near(baseline, Example { x: Vec::new(), ..row }.score(&predictor), 1e-6);
            assert_near(
                baseline + found.iter().map(|entry| entry.1).sum::<f64>(),
                row.score(&predictor),
                1e-11,
            );
            assert!(found.len() >= 3);
            for &(index, contribution) in &found {
                // Along the path, this feature alone takes the step from one point to the next.
                let score = |point: usize, own: f64| {
                    let share =
                        |place| (point as f64 + if place == index { own } else { 0.5 }) / POINTS as f64;
                    Example { x: (0..).zip(&row.x).map(|(place, x)| share(place) * x).collect(), ..row }
                        .score(&predictor)
                };
                assert_near(
                    contribution,
                    (0..POINTS).map(|point| score(point, 1.0) - score(point, 0.0)).sum(),
                    tolerance,
                );
            }
        }
    }
}

const SETTINGS: Settings = Settings {
    l2: None,
    factor_l2: None,
    min_count: None,
    learning_rate: None,
    dropout: None,
    batch_size: None,
    max_iter: None,
    stopping: Stopping { validation: 0.1, patience: 2 },
    seed: 1,
};

fn learners(settings: Settings, factors: usize) -> Vec<Box<dyn Learner>> {
    let learner = |kind| FieldLearner {
        layers: Size::given(vec![8]),
        cross_layers: Size::given(1),
        cross_rank: Size::given(4),
        ..FieldLearner::new(kind, Some(Size::given(factors)), settings)
    };
    let fm = Fm { factors: Size::given(factors), settings, start: None };
    vec![
        Box::new(fm),
        Box::new(learner(Kind::Ffm)),
        Box::new(learner(Kind::DeepFm)),
        Box::new(learner(Kind::Dcn)),
    ]
}

/// Each feature is a field.
fn fit_on(host: Arc<dyn Host>, learner: Box<dyn Learner>, rows: &[Example]) -> Predictor {
    let size = rows[0].x.len();
    let mut trainer =
        Trainer::new(learner, size as u32, host).with_fields(Some(Fields::of_categories(vec![1; size])));
    rows.iter().for_each(|row| row.with_row(|row| trainer.push(row).unwrap()));
    let trained = trainer.fit().unwrap();
    Predictor::new(trained.parameters, trained.output)
}

#[test]
fn an_interaction_of_numbers_is_learned() {
    let true_log_odds = |x: &[f64]| 6.0 * x[0] * x[1] + x[2];
    let rows = examples(6000, 4, 1.0, |x, random| click(true_log_odds(x), random));
    let (training, test) = rows.split_at(4000);
    for learner in learners(SETTINGS, 4) {
        let model = fit_on(UnlimitedHost::shared(), learner, training);
        assert_near(
            log_loss(test, |row| row.score(&model)),
            log_loss(test, |row| true_log_odds(&row.x)),
            0.02,
        );
    }
}

/// The batches have work enough to be shared among threads.
#[test]
fn a_model_depends_on_neither_threads_nor_spilling() {
    let rows = examples(8200, 8, 0.9, |x, random| click(4.0 * x[0] * x[1], random));
    let stopping = Stopping { validation: 0.0, patience: 1 };
    let settings = Settings {
        l2: Some(0.01),
        batch_size: Some(512),
        max_iter: Some(1),
        dropout: Some(0.1),
        stopping,
        ..SETTINGS
    };
    let scores = |threads: usize, host: fn() -> Arc<dyn Host>| {
        let mut fits: Vec<_> =
            learners(settings, 16).into_iter().map(|learner| (learner, &rows[..1100])).collect();
        let (task, layers) = (Task::Classification, vec![256, 2]);
        let mlp = Mlp {
            task,
            layers,
            l2: 1e-4,
            min_count: None,
            learning_rate: 0.2,
            max_iter: 1,
            stopping,
            seed: 1,
        };
        fits.push((Box::new(mlp), &rows));
        let score = |(learner, rows)| {
            let row = Row { indices: &[0, 1, 4, 7], ..Row::bare(0.0, 1.0) };
            fit_on(host(), learner, rows).sum(&row, &mut Scratch::default())
        };
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| fits.into_iter().map(score).collect::<Vec<_>>())
    };
    assert_eq!(scores(1, UnlimitedHost::shared), scores(3, spilling_host));
}
