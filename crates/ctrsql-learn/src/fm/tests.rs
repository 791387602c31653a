use super::model::sum_pairs;
use crate::blocks::{Block, LANES, dot};
use crate::random::Random;
use crate::testing::assert_near;

#[test]
fn the_pair_sum_is_that_over_every_pair() {
    let mut random = Random::new(2);
    let all: Vec<Block> = (0..8).map(|_| [(); LANES].map(|()| 0.5 * random.signed() as f32)).collect();
    let inputs = [3, 0, 2, 1].map(|position| (position, random.signed()));
    let factors = |position: usize| &all[2 * position..][..2];
    let mut expected = 0.0;
    for (entry, &(i, x_i)) in inputs.iter().enumerate() {
        for &(j, x_j) in &inputs[..entry] {
            expected += f64::from(dot(factors(i), factors(j))) * x_i * x_j;
        }
    }
    assert_near(sum_pairs(&all, &inputs, &mut [[0.0; LANES]; 2]).into(), expected, 1e-6);
}
