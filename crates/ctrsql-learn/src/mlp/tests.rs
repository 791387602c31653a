use super::*;
use crate::link::sigmoid;
use crate::rows::Row;
use crate::testing::{examples, fit, mean};

#[test]
fn steps_follow_finite_differences() {
    const STEP: f32 = 0.004;
    let (mut random, mut compared) = (Random::new(1), 0);
    for _ in 0..10 {
        // 3 inputs, then 16 and 8 units, then the output.
        let mut layer =
            |blocks| (0..blocks).map(|_| [(); LANES].map(|()| 0.5 * random.signed() as f32)).collect();
        let layers: Vec<Vec<Block>> = vec![layer(4 * 2), layer(17), layer(9)];
        let scaling = Scaling { centers: vec![0.5], scales: vec![2.0, 1.0, 0.5] };
        let before = Network { features: vec![0, 1, 2], scaling, layers, center: -0.3, scale: 1.0 };
        assert!(before.is_sound());
        let (values, label) = ([random.signed(), random.signed()], random.unit());
        let row = Row { indices: &[0, 2], values: bytemuck::cast_slice(&values), label, weight: 1.0 };
        let loss_and_signs = |network: &Network| {
            let (mut scratch, mut loss) = (Scratch::default(), MeanLoss::default());
            loss.add(Task::Classification, network.sum(&row, |position| position, &mut scratch), label, 1.0);
            (
                loss.value().unwrap(),
                scratch.blocks.as_flattened().iter().map(|&unit| unit > 0.0).collect::<Vec<_>>(),
            )
        };

        // Sums of squares so large that a step is the gradient itself.
        let squares = [4, 17, 9].map(|rows| vec![1e12; rows]).into();
        let mut optimizer = AdaGrad::new(squares, 1e6, 0.0);
        let (mut after, mut scratch) = (before.clone(), Scratch::default());
        let gradient = sigmoid(after.sum(&row, |position| position, &mut scratch)) - label;
        optimizer.learn(&mut after.layers, &scratch, gradient as f32, 1.0);
        for (depth, layer) in before.layers.iter().enumerate() {
            for (position, weight) in layer.as_flattened().iter().enumerate() {
                let [below, above] = [-STEP, STEP].map(|step| {
                    let mut moved = before.clone();
                    moved.layers[depth].as_flattened_mut()[position] += step;
                    loss_and_signs(&moved)
                });
                // There is no gradient across ReLU's corner.
                if below.1 == above.1 {
                    let step = f64::from(weight - after.layers[depth].as_flattened()[position]);
                    assert!(
                        (step - (above.0 - below.0) / f64::from(2.0 * STEP)).abs() < 1e-4,
                        "{depth}, {position}"
                    );
                    compared += usize::from(step != 0.0);
                }
            }
        }
    }
    assert!(compared > 500);
}

#[test]
fn a_nonlinear_function_is_learned() {
    let rows = examples(3000, 3, 1.0, |x, _| 100.0 + 10.0 * (x[0] - x[1]).abs());
    let (training, test) = rows.split_at(2000);
    let learner = Mlp {
        task: Task::Regression,
        layers: vec![12, 5],
        l2: 0.0,
        min_count: None,
        learning_rate: 0.2,
        max_iter: 20,
        stopping: Stopping { validation: 0.1, patience: 3 },
        seed: 1,
    };
    let model = fit(learner, training);
    // The label's variance is 200 / 9, and no linear model explains any of it.
    assert!(mean(test, |row| (row.score(&model) - row.label).powi(2)) < 0.01 * 200.0 / 9.0);
}
