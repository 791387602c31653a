use std::sync::Arc;

use super::Explainer;
use super::integrated_gradients::IntegratedGradients;
use crate::blocks::{Block, LANES};
use crate::fm::Factorization;
use crate::learner::{Output, Parameters, Predictor, Scaling, Scratch};
use crate::linear::Weights;
use crate::mlp::Network;
use crate::naive_bayes::NaiveBayesModel;
use crate::random::Random;
use crate::rows::Row;
use crate::trees::{Ensemble, MAX_DEPTH, Node};

fn predictor(parameters: Parameters) -> Predictor {
    assert!(parameters.is_sound());
    Predictor::new(parameters, Output::Value)
}

/// Calls `use_row` with the sparse form of a dense vector.
fn with_row<T>(dense: &[f64], use_row: impl FnOnce(&Row) -> T) -> T {
    let (indices, values): (Vec<u32>, Vec<f64>) = (0..).zip(dense).filter(|entry| *entry.1 != 0.0).unzip();
    use_row(&Row { indices: &indices, values: bytemuck::cast_slice(&values), label: 0.0, weight: 1.0 })
}

fn sum(predictor: &Predictor, dense: &[f64]) -> f64 {
    with_row(dense, |row| predictor.sum(row, &mut Scratch::default()))
}

fn to_dense(contributions: &[(u32, f64)], size: usize) -> Vec<f64> {
    let mut dense = vec![0.0; size];
    contributions.iter().for_each(|&(index, value)| dense[index as usize] = value);
    dense
}

/// The baseline and the contributions. They must add up within `rounding` before the correction
/// for `f32`, and within the rounding of `f64` after it.
fn explain(
    explainer: &mut Explainer,
    predictor: &Predictor,
    dense: &[f64],
    rounding: f64,
) -> (f64, Vec<f64>) {
    let mut contributions = vec![(0, f64::NAN)];
    let baseline = with_row(dense, |row| explainer.explain_in_f64(row, &mut contributions));
    let uncorrected = to_dense(&contributions, dense.len());
    assert_close(&[baseline + uncorrected.iter().sum::<f64>()], &[sum(predictor, dense)], rounding);
    let baseline = with_row(dense, |row| explainer.explain(row, &mut contributions));
    assert!(contributions.is_sorted_by(|a, b| a.0 < b.0));
    let corrected = to_dense(&contributions, dense.len());
    assert_close(&[baseline + corrected.iter().sum::<f64>()], &[sum(predictor, dense)], 1e-11);
    (baseline, corrected)
}

#[track_caller]
fn assert_close(actual: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(actual.len(), expected.len());
    assert!(
        actual.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance),
        "{actual:?} is not {expected:?}"
    );
}

/// Shapley values by their definition. A coalition is a set of bits.
fn shapley(players: usize, value: impl Fn(usize) -> f64) -> Vec<f64> {
    let values: Vec<f64> = (0..1 << players).map(value).collect();
    let factorial = |n: usize| (1..=n).product::<usize>() as f64;
    let of_player = |player: usize| {
        let without = (0..1usize << players).filter(|coalition| coalition >> player & 1 == 0);
        let terms = without.map(|coalition| {
            let size = coalition.count_ones() as usize;
            let weight = factorial(size) * factorial(players - size - 1) / factorial(players);
            weight * (values[coalition | 1 << player] - values[coalition])
        });
        terms.sum()
    };
    (0..players).map(of_player).collect()
}

fn sparse_vector(size: usize, random: &mut Random) -> Vec<f64> {
    (0..size).map(|_| if random.below(4) == 0 { 0.0 } else { random.signed() }).collect()
}

fn blocks(count: usize, random: &mut Random) -> Vec<Block> {
    (0..count).map(|_| [(); LANES].map(|()| 0.5 * random.signed() as f32)).collect()
}

#[test]
fn linear_models_give_weight_times_value() {
    let weights = || Weights::of_entries(0.5, vec![(0, 2.0), (2, -3.0)]);
    let naive_bayes =
        |is_binary| Parameters::NaiveBayes(NaiveBayesModel { weights: weights(), unseen: 0.25, is_binary });
    for (parameters, expected) in [
        (Parameters::Linear(Arc::new(weights())), [8.0, 0.0, -6.0, 0.0]),
        (naive_bayes(false), [8.0, 2.0, -6.0, 0.0]),
        (naive_bayes(true), [2.0, 0.25, -3.0, 0.0]),
    ] {
        let model = predictor(parameters);
        let explained = explain(&mut Explainer::new(&model), &model, &[4.0, 8.0, 2.0, 0.0], 0.0);
        assert_eq!(explained, (0.5, expected.to_vec()));
    }
}

#[test]
fn a_repeated_index_is_given_once() {
    let model = predictor(Parameters::Linear(Arc::new(Weights::of_entries(0.0, vec![(1, 2.0), (3, 5.0)]))));
    let mut contributions = Vec::new();
    Explainer::new(&model)
        .explain(&Row { indices: &[3, 1, 3, 7], ..Row::bare(0.0, 1.0) }, &mut contributions);
    assert_eq!(contributions, [(1, 2.0), (3, 10.0)]);
}

#[test]
fn factorization_machines_give_shapley_values() {
    let mut random = Random::new(1);
    for width in [1, 2, 1, 2] {
        let model = predictor(Parameters::Factors(Factorization {
            weights: Weights::of_entries(-1.0, (1..7).map(|index| (index, random.signed())).collect()),
            features: vec![5, 0, 2, 3, 6],
            scales: (0..5).map(|_| 0.5 + random.unit()).collect(),
            factors: blocks(5 * width, &mut random),
        }));
        let mut explainer = Explainer::new(&model);
        for _ in 0..5 {
            let x = sparse_vector(7, &mut random);
            let masked = |known: usize| (0..7).map(|i| x[i] * (known >> i & 1) as f64).collect::<Vec<_>>();
            let (baseline, contributions) = explain(&mut explainer, &model, &x, 1e-6);
            assert_eq!(baseline, -1.0);
            assert_close(&contributions, &shapley(7, |known| sum(&model, &masked(known))), 1e-6);
        }
    }
}

/// A tree over a few features, so that they repeat along a path. Some nodes have no cover.
fn random_tree(features: usize, splits: usize, random: &mut Random) -> Vec<Node> {
    let mut tree = vec![Node { number: random.signed(), weight: 100.0, ..Node::default() }];
    while tree.len() < 2 * splits {
        let (parent, left) = (tree.len() - 1 - random.below(tree.len().min(5)), tree.len() as u32);
        if tree[parent].left == 0 {
            let (feature, missing_goes_left) = (random.below(features) as u32, random.below(2) == 0);
            tree[parent] = Node { left, feature, missing_goes_left, ..tree[parent] };
            let (share, weight) = ((0.5 + 0.6 * random.signed()).clamp(0.0, 1.0), tree[parent].weight);
            for weight in [share * weight, (1.0 - share) * weight] {
                tree.push(Node { number: random.signed(), weight, ..Node::default() });
            }
        }
    }
    tree
}

/// Algorithm 1 of Lundberg, Erion and Lee: a tree's expected value where only some features are known.
fn expectation(ensemble: &Ensemble, tree: &[Node], node: usize, x: &[f64], known: usize) -> f64 {
    let Node { left, feature, number, weight, missing_goes_left, .. } = tree[node];
    if left == 0 {
        return number;
    }
    let (index, left) = (ensemble.features[feature as usize] as usize, left as usize);
    let left_share = match known >> index & 1 {
        1 if x[index].is_nan() => f64::from(missing_goes_left),
        1 => f64::from(x[index] <= number),
        _ if weight == 0.0 => 0.5,
        _ => tree[left].weight / weight,
    };
    left_share * expectation(ensemble, tree, left, x, known)
        + (1.0 - left_share) * expectation(ensemble, tree, left + 1, x, known)
}

#[test]
fn trees_give_shapley_values() {
    let mut random = Random::new(2);
    for case in 0..60 {
        let features = 1 + case % 7;
        let trees = [0, 1, 2, case % 25].map(|splits| random_tree(features, splits, &mut random));
        let model = predictor(Parameters::Trees(Ensemble::new(0.3, 0.7, trees.into())));
        let Parameters::Trees(ensemble) = &model.parameters else { unreachable!() };
        let mut explainer = Explainer::new(&model);
        for row in 0..4 {
            let mut x = sparse_vector(features, &mut random);
            if row % 2 == 0 {
                x[random.below(features)] = f64::NAN;
            }
            let value = |known| {
                0.3 + 0.7
                    * ensemble.trees.iter().map(|tree| expectation(ensemble, tree, 0, &x, known)).sum::<f64>()
            };
            let (baseline, contributions) = explain(&mut explainer, &model, &x, 1e-12);
            assert_close(&[baseline], &[value(0)], 1e-12);
            assert_close(&contributions, &shapley(features, value), 1e-12);
        }
    }
}

/// A chain of splits on different features. It gives 1 if all of them are above 0.5, else 0.
fn conjunction(covers: [f64; 2]) -> Predictor {
    let mut tree = Vec::new();
    for feature in 0..MAX_DEPTH as u32 {
        tree.push(Node { left: 2 * feature + 1, feature, number: 0.5, weight: covers[1], ..Node::default() });
        tree.push(Node { weight: covers[0], ..Node::default() });
    }
    tree.push(Node { number: 1.0, weight: covers[1], ..Node::default() });
    predictor(Parameters::Trees(Ensemble::new(0.0, 1.0, vec![tree])))
}

#[test]
fn the_deepest_tree_is_exact_with_any_covers() {
    let cases = [([1.0, 99.0], 0.99), ([1.0, 1e-300], 0.0), ([1.0, 0.0], 0.0), ([0.0, 0.0], 0.5)];
    for (covers, share) in cases.into_iter().chain([([f64::MAX; 2], 0.5), ([-1.0, 1.0], 1.0)]) {
        let model = conjunction(covers);
        let mut explainer = Explainer::new(&model);
        // By symmetry, the features get equal parts.
        let mean = f64::powi(share, MAX_DEPTH as i32);
        for value in [1.0, 0.0] {
            let (baseline, contributions) = explain(&mut explainer, &model, &[value; MAX_DEPTH], 1e-11);
            assert_close(&[baseline], &[mean], 1e-13);
            assert_close(&contributions, &[(value - mean) / MAX_DEPTH as f64; MAX_DEPTH], 1e-13);
        }
    }
}

#[test]
fn an_ensemble_without_trees_is_its_baseline() {
    let model = predictor(Parameters::Trees(Ensemble::new(0.25, 0.1, Vec::new())));
    assert_eq!(explain(&mut Explainer::new(&model), &model, &[1.0], 0.0), (0.25, vec![0.0]));
}

const INPUTS: usize = 4;

/// `hidden` is in blocks. The first two inputs are centred.
fn random_network(hidden: &[usize], random: &mut Random) -> Network {
    let mut inputs = INPUTS;
    let layer = |&width: &usize| blocks((std::mem::replace(&mut inputs, width * LANES) + 1) * width, random);
    Network {
        features: (0..INPUTS as u32).collect(),
        scaling: Scaling { centers: vec![0.5, -0.25], scales: vec![2.0, 1.0, 3.0, 1.5] },
        layers: hidden.iter().chain(&[1]).map(layer).collect(),
        center: -0.3,
        scale: 1.5,
    }
}

/// The network's sum for scaled inputs, in `f64`.
fn forward(network: &Network, inputs: &[f64]) -> f64 {
    let (mut activations, mut output) = (inputs.to_vec(), 0.0);
    for layer in &network.layers {
        activations.push(1.0);
        let mut units = vec![0.0; layer.len() * LANES / activations.len()];
        for (row, activation) in layer.as_flattened().chunks(units.len()).zip(&activations) {
            units.iter_mut().zip(row).for_each(|(unit, &weight)| *unit += activation * f64::from(weight));
        }
        output = units[0];
        activations = units.into_iter().map(|unit| unit.max(0.0)).collect();
    }
    network.center + network.scale * output
}

/// The midpoint rule, with gradients by finite differences.
fn riemann_sum(network: &Network, x: &[f64]) -> Vec<f64> {
    const STEPS: usize = 4000;
    const DELTA: f64 = 1e-7;
    let scaled = [(x[0] - 0.5) * 2.0, x[1] + 0.25, x[2] * 3.0, x[3] * 1.5];
    let mut integral = vec![0.0; INPUTS];
    for step in 0..STEPS {
        let point = scaled.map(|value| value * (step as f64 + 0.5) / STEPS as f64);
        let here = forward(network, &point);
        for input in 0..INPUTS {
            let mut moved = point;
            moved[input] += DELTA;
            integral[input] += scaled[input] * (forward(network, &moved) - here) / DELTA / STEPS as f64;
        }
    }
    integral
}

#[test]
fn networks_give_integrated_gradients() {
    let mut random = Random::new(3);
    for hidden in [&[][..], &[2], &[2, 1], &[1, 1, 1]] {
        let network = random_network(hidden, &mut random);
        let model = predictor(Parameters::Network(network.clone()));
        let mut explainer = Explainer::new(&model);
        for x in [[0.0, 0.9, -0.8, 0.0], [-0.7, -1.0, 0.6, 1.0]] {
            let (baseline, contributions) = explain(&mut explainer, &model, &x, 1e-5);
            assert_close(&[baseline], &[forward(&network, &[0.0; INPUTS])], 1e-12);
            assert_close(&contributions, &riemann_sum(&network, &x), 3e-4);
        }
        // An outlier is clipped, and a row at the baseline has no contributions.
        explain(&mut explainer, &model, &[1e9, 0.0, -1e9, 1.0], 1e-5);
        assert_eq!(explain(&mut explainer, &model, &[0.5, -0.25, 0.0, 0.0], 1e-5).1, [0.0; INPUTS]);
    }
}

#[test]
fn secant_steps_add_up_and_are_near_the_exact_walk() {
    let mut random = Random::new(4);
    for max_breakpoints in [0, 3, 0, 3] {
        let (network, x) = (random_network(&[4, 3, 2], &mut random), sparse_vector(INPUTS, &mut random));
        let [exact, bounded] = [usize::MAX, max_breakpoints].map(|limit| {
            let mut method = IntegratedGradients::new(&network).with_max_breakpoints(limit);
            let mut contributions = Vec::new();
            with_row(&x, |row| method.explain(row, |index| index, &mut contributions));
            to_dense(&contributions, INPUTS)
        });
        assert_ne!(bounded, exact);
        assert_close(&bounded, &exact, 0.01);
        assert_close(&[bounded.iter().sum()], &[exact.iter().sum()], 1e-12);
    }
}
