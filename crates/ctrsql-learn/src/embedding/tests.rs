use super::adagrad::{self, Owned, Shard};
use super::chunk::Chunk;
use super::field_pairs::Pairs;
use super::*;
use crate::learner::Task;
use crate::random::Random;
use crate::rows::Row;
use crate::testing::assert_near;

const SLOTS: usize = 8;
/// Sums of squares so large that a step is the gradient itself.
const UNIT_STEPS: Rates =
    Rates { weights: 1e6, embeddings: 1e6, weight_squares: 1e12, embedding_squares: 1e12 };

/// Three fields of two slots each, and a last slot that has no embedding.
fn problem(head: Head, task: Task) -> Problem {
    let feature = |slot: usize| Feature {
        start: 0.1,
        scale: if slot == 0 { 1.0 } else { 1.5 },
        position: if (1..SLOTS - 1).contains(&slot) { slot as u32 - 1 } else { NO_EMBEDDING },
        field: (slot.saturating_sub(1) / 2).min(head.fields() - 1) as u32,
    };
    Problem {
        features: (0..SLOTS).map(feature).collect(),
        max_value: if let Head::Pairs { .. } = head { f32::MAX } else { 1.2 },
        head,
        centers: Vec::new(),
        task,
        label_scale: (0.0, 1.0),
        output_scale: 0.8,
        mean_weight: 1.0,
    }
}

fn heads() -> Vec<Head> {
    let mut heads = vec![Head::Pairs { width: 8 }, Head::Pairs { width: 24 }];
    heads.extend([3, 4, 8, 16].map(|factors| Head::FieldPairs(FieldPairs::new(3, factors))));
    let networks = [
        Network { has_pairs: true, ..Network::new(3, 8, &[6, 4], (0, 0)) },
        Network::new(3, 3, &[5], (2, 2)),
        Network::new(3, 2, &[3, 4, 2], (3, 4)),
        Network { rectifies_inputs: true, ..Network::new(1, 16, &[], (0, 0)) },
        Network { rectifies_inputs: true, ..Network::new(1, 5, &[4], (0, 0)) },
    ];
    heads.extend(networks.map(Head::Network));
    heads
}

fn step(problem: &Problem, iterate: &mut Iterate, chunk: Chunk, state: State, centers: &[f32]) {
    let (mut shard, states) = (Shard::new(0..SLOTS, 0..SLOTS - 2), &mut [state; SLOTS]);
    let owned = Owned { states, weights: &mut iterate.weights, embeddings: &mut iterate.embeddings, centers };
    adagrad::step(&mut shard, problem, &[chunk], UNIT_STEPS, owned);
}

fn numbers(iterate: &mut Iterate) -> impl Iterator<Item = &mut f32> {
    iterate.weights.iter_mut().chain(&mut iterate.embeddings).chain(&mut iterate.dense)
}

#[test]
fn steps_follow_finite_differences() {
    const STEP: f32 = 0.004;
    let mut random = Random::new(1);
    for (head, round) in heads().into_iter().flat_map(|head| (0..3).map(move |round| (head.clone(), round))) {
        let problem = problem(head, if round == 1 { Task::Regression } else { Task::Classification });
        let dropout = Dropout { rate: if round == 2 { 0.25 } else { 0.0 }, seed: 7 };
        let mut draw = |count: usize| (0..count).map(|_| 0.5 * random.signed() as f32).collect();
        let (embeddings, dense) =
            (draw((SLOTS - 2) * problem.head.width()), draw(problem.head.dense_parameters()));
        let mut before = Iterate { weights: draw(SLOTS), embeddings, dense };
        // A field with two entries, an empty field, a value that is clipped, and a row of ones.
        let values = [0.95, random.signed(), random.signed(), random.signed()];
        let rows = [
            Row {
                indices: &[1, 2, 5, 7],
                values: bytemuck::cast_slice(&values),
                label: random.unit(),
                weight: 1.5,
            },
            Row { indices: &[2, 3, 6], values: &[], label: 1.0, weight: 0.5 },
        ];
        // The summed loss. A regression's gradient is that of half its squared error.
        let loss = |iterate: &Iterate| {
            let mut chunk = Chunk::default();
            chunk.forward(&problem, iterate, &rows, dropout);
            chunk.loss.value().unwrap() * if round == 1 { 1.0 } else { 2.0 }
        };

        let (mut chunk, mut after) = (Chunk::default(), before.clone());
        chunk.forward(&problem, &before, &rows, dropout);
        chunk.backward(&problem, &before, dropout);
        add_scaled(&mut after.dense, -1.0, &chunk.by_dense);
        step(&problem, &mut after, chunk, State::new(0.0, 0.0, 0.0), &[]);
        let gradients: Vec<f32> =
            numbers(&mut before).zip(numbers(&mut after)).map(|(old, new)| *old - *new).collect();

        let (here, mut corners) = (loss(&before), 0);
        for (place, &gradient) in gradients.iter().enumerate() {
            let [below, above] = [-STEP, STEP].map(|step| {
                let mut moved = before.clone();
                *numbers(&mut moved).nth(place).unwrap() += step;
                (loss(&moved) - here) / f64::from(step)
            });
            let gradient = f64::from(gradient);
            if (gradient - (below + above) / 2.0).abs() > 5e-4 * (1.0 + gradient.abs()) {
                // Across ReLU's corner the two slopes differ, and the gradient is the one or the other.
                assert!(
                    matches!(problem.head, Head::Network(_)),
                    "{place}: {gradient} is not {below} or {above}"
                );
                assert!(
                    (gradient - below).abs().min((gradient - above).abs()) < 0.25 * (above - below).abs()
                );
                corners += 1;
            }
        }
        assert!(
            corners < gradients.len() / 10
                && gradients.iter().filter(|gradient| **gradient != 0.0).count() > 15
        );
    }
}

#[test]
fn the_halves_of_a_field_aware_term_add_up_to_it() {
    let mut random = Random::new(2);
    for (fields, factors) in [(4, 4), (7, 3), (13, 8)] {
        let whole = FieldPairs::new(fields, factors);
        let halves = [Pairs::Within, Pairs::Across].map(|pairs| whole.with(pairs));
        let (mut tables, mut gradients, mut sum) = (Vec::new(), Vec::new(), 0.0);
        for half in halves {
            let (mut pooled, mut gradient) =
                (vec![0.0; fields * half.width()], vec![0.0; fields * half.width()]);
            for (field, embedding) in pooled.chunks_mut(half.width()).enumerate() {
                embedding[..half.numbers(field).len()].fill_with(|| random.signed() as f32);
            }
            sum += half.forward(&pooled, &mut gradient);
            tables.extend(pooled);
            gradients.extend(gradient);
        }
        let joined = |tables| halves[0].join_halves(tables, &(0..fields as u32).collect::<Vec<_>>());
        let mut gradient = vec![0.0; fields * whole.width()];
        assert_near(sum.into(), whole.forward(&joined(&tables), &mut gradient).into(), 1e-4);
        assert_eq!(joined(&gradients), gradient);
    }
}

#[test]
fn a_penalty_pulls_toward_its_center() {
    let problem = Problem { output_scale: 0.0, ..problem(Head::Pairs { width: 8 }, Task::Regression) };
    let mut iterate = Iterate { weights: vec![0.0; SLOTS], embeddings: vec![1.0; 48], dense: Vec::new() };
    // The label is the margin, so the loss has no gradient.
    let (mut chunk, row) = (Chunk::default(), Row { indices: &[1], values: &[], label: 0.2, weight: 2.0 });
    chunk.forward(&problem, &iterate, &[row], Dropout::default());
    step(&problem, &mut iterate, chunk, State::new(0.5, 1.5, 4.0), &[5.0; 48]);
    // With a step of 1, the result is (v + d c) / (1 + d), where d is the decay times the row's weight.
    assert_near(iterate.weights[1].into(), (0.0 + 1.0 * 4.0) / 2.0, 1e-6);
    assert_near(iterate.embeddings[0].into(), (1.0 + 3.0 * 5.0) / 4.0, 1e-6);
    assert_eq!((iterate.weights[2], iterate.embeddings[8]), (0.0, 1.0));
}

#[test]
fn under_a_constant_gradient_adam_moves_by_its_rate() {
    let mut chunk = Chunk::default();
    chunk.by_dense = vec![3.0, -0.002];
    let (chunks, [mut parameters, mut means, mut squares]) = ([chunk], [[0.0; 2]; 3]);
    for steps in 1..=5 {
        let owned =
            adam::Owned { first: 0, parameters: &mut parameters, means: &mut means, squares: &mut squares };
        adam::step(Adam { rate: 0.1, decay: 0.0, l2: 0.0, steps }, &chunks, 0.5, owned);
    }
    assert_near(parameters[0].into(), -0.5, 1e-4);
    assert_near(parameters[1].into(), 0.5, 1e-4);
}

#[test]
fn dropout_keeps_the_mean() {
    let mut numbers = vec![1.0; 10_000];
    Dropout { rate: 0.2, seed: 1 }.apply(&mut numbers);
    // The standard error of the share is 0.004.
    assert_near(numbers.iter().filter(|number| **number == 0.0).count() as f64 / 1e4, 0.2, 0.015);
    assert_near(f64::from(numbers.iter().sum::<f32>()) / 1e4, 1.0, 0.02);
}
