use super::binning::Bin;
use super::contingency::ContingencyTable;
use super::correlation::Pairs;
use super::level::{KeyType, float_key};
use super::spearman::{BufferedColumns, ranked_pairs};
use super::summary::Summary;
use super::value_counts::ValueCounts;
use super::welford::Welford;
use crate::testing::assert_near;
use crate::{Lease, UnlimitedHost};

#[test]
fn float_keys_sort_as_their_numbers_and_give_them_back() {
    let numbers = [f64::NEG_INFINITY, -2.5, -1e-310, 0.0, 1e-310, 1.0, f64::MAX];
    assert!(numbers.map(float_key).is_sorted_by(|a, b| a < b));
    assert_eq!(numbers.map(|number| KeyType::Double.number(float_key(number))), numbers);
    assert_eq!(float_key(-0.0), float_key(0.0));
}

#[test]
fn a_large_mean_does_not_cancel_the_variance() {
    let [mut first, mut second] = [Welford::default(); 2];
    first.add(1e9 + 1.0, 3.0);
    second.add(1e9 + 3.0, 1.0);
    second.add(1e9 + 6.0, 2.0);
    first.merge(second);
    assert_near(first.mean, 1e9 + 3.0, 1e-6);
    assert_near(first.squares, 3.0 * 4.0 + 2.0 * 9.0, 1e-5);
}

#[test]
fn a_summary_joins_the_counts_of_several_streams() {
    let host = UnlimitedHost::shared();
    let stream = |values: &[f64]| {
        let mut counts = ValueCounts::new(&host, 1);
        values.iter().for_each(|&value| counts.column(0).add_number(float_key(value), [1.0, 0.0]));
        counts
    };
    let streams = vec![stream(&[4.0, -2.0, 1.0]), stream(&[13.0, 4.0, 10.0])];
    let summary =
        &ValueCounts::finish(&host, streams, &[KeyType::Double], |_, levels| Summary::of(levels)).unwrap()[0];
    assert_eq!((summary.levels, &summary.mode), (5, &Some(("4".to_owned(), 2))));
    assert_eq!(summary.quartiles, [-2.0, 1.75, 4.0, 8.5, 13.0].map(Some));
    assert_near(summary.mean.unwrap(), 5.0, 1e-14);
    assert_near(summary.deviation.unwrap(), (156.0f64 / 5.0).sqrt(), 1e-14);
}

#[test]
fn a_contingency_table_follows_its_definitions() {
    let bins = [[30.0, 10.0], [20.0, 20.0], [10.0, 30.0]].map(|weights| Bin { weights, ..Bin::default() });
    let table = ContingencyTable::new(&bins).unwrap();
    assert_near(table.weight_of_evidence(&bins[2]).0, 3f64.ln(), 1e-14);
    assert_near(table.divergence(), 2.0 / 3.0 * 3f64.ln(), 1e-14);
    // Every expected count is 20. With two degrees of freedom, p is exp(-statistic / 2).
    let test = table.chi_square();
    assert_near(test.statistic, 20.0, 1e-12);
    assert_near(test.p_value, (-10f64).exp(), 1e-14);
}

#[test]
fn correlations_and_inflation_follow_from_orthogonal_columns() {
    let (a, b) = ([1.0, 1.0, -1.0, -1.0], [1.0, -1.0, 1.0, -1.0]);
    let mix = |x: f64, y: f64| (0..4).map(|row| 7.0 + x * a[row] + y * b[row]).collect::<Vec<_>>();
    let lease = Lease::new(UnlimitedHost::shared());
    let pairs_of = |columns: &[Vec<f64>]| {
        let mut pairs = Pairs::new(columns.len());
        for rows in [0..1, 1..4] {
            let batch: Vec<_> = columns.iter().map(|column| column[rows.clone()].to_vec()).collect();
            pairs.add(&batch, &lease).unwrap();
        }
        pairs
    };
    let pairs = pairs_of(&[mix(1.0, 0.0), mix(3.0, 4.0), mix(0.0, 0.0)]);
    assert_near(pairs.get(0, 1).correlation().unwrap(), 0.6, 1e-14);
    let factors = pairs.inflation(3, &lease).unwrap();
    assert_near(factors[0].unwrap(), 1.0 / (1.0 - 0.36), 1e-12);
    assert_eq!(factors[2], None);
    let dependent = pairs_of(&[mix(1.0, 0.0), mix(3.0, 4.0), mix(0.0, 1.0)]);
    assert_eq!(dependent.inflation(3, &lease).unwrap(), [Some(f64::INFINITY); 3]);
}

#[test]
fn spearman_ranks_only_the_complete_rows() {
    let host = UnlimitedHost::shared();
    let mut columns = BufferedColumns::new(&host);
    columns.push(vec![vec![1.0, 2.0, 3.0, 50.0, 900.0], vec![0.2, f64::NAN, 0.1, 0.3, 0.4]]).unwrap();
    // 1 - 6 Σd² / (n (n² - 1)), with n = 4 and Σd² = 2.
    assert_near(ranked_pairs(&host, vec![columns], 2).unwrap().get(0, 1).correlation().unwrap(), 0.8, 1e-14);
}
