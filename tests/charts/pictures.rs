//! `COPY` to SVG.

use super::{Folder, between};

fn picture(query: &str) -> String {
    let folder = Folder::new();
    folder.output(&["-c", &format!("COPY ({query}) TO 'chart.svg'")]);
    folder.read("chart.svg")
}

/// The corners of the first line, from 0 to 1 across its extent and with y upwards.
fn corners(picture: &str) -> Vec<(f64, f64)> {
    let pairs = between(picture, " points=\"", "\"")[0].split(' ').map(|pair| pair.split_once(',').unwrap());
    let (xs, ys): (Vec<f64>, Vec<f64>) =
        pairs.map(|(x, y)| (x.parse::<f64>().unwrap(), -y.parse::<f64>().unwrap())).unzip();
    let shares = |values: Vec<f64>| {
        let (low, high) = values
            .iter()
            .fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(*value), high.max(*value)));
        values.into_iter().map(move |value| ((value - low) / (high - low) * 100.0).round() / 100.0)
    };
    shares(xs).zip(shares(ys)).collect()
}

#[test]
fn steps_follow_the_direction_of_the_curve() {
    let line = |rows| corners(&picture(&format!("SELECT plot(x, y) FROM (VALUES {rows}) AS t(x, y)")));
    assert_eq!(line("(4, 4), (1, 3), (0, 0), (1, 1)"), [(0.0, 0.0), (0.25, 0.25), (0.25, 0.75), (1.0, 1.0)]);
    assert_eq!(line("(4, 0), (1, 1), (0, 4), (1, 3)"), [(0.0, 1.0), (0.25, 0.75), (0.25, 0.25), (1.0, 0.0)]);
}

#[test]
fn a_power_law_is_straight_on_log_scales() {
    let picture = picture(
        "SELECT plot(pow(10.0, value), pow(10.0, -2 * value), {log_x: true, log_y: true}) FROM range(5)",
    );
    assert_eq!(corners(&picture), [(0.0, 1.0), (0.25, 0.75), (0.5, 0.5), (0.75, 0.25), (1.0, 0.0)]);
    assert!([">1<", ">100<", ">10k<", ">1e-8<"].iter().all(|tick| picture.contains(tick)), "{picture}");
}

#[test]
fn times_are_labelled_by_the_calendar() {
    let days = picture("SELECT plot(DATE '2023-11-15' + value::INT, value) FROM range(200)");
    assert!(days.contains(">2023-12<") && days.contains(">2024-05<"), "{days}");
    let hours = picture("SELECT plot(to_timestamp(1413849600 + 3600 * value), value) FROM range(30)");
    assert!(hours.contains(">2014-10-22<") && hours.contains(">12:00<"), "{hours}");
}

#[test]
fn a_heatmap_diverges_only_around_zero() {
    let colours = |shift: i32| -> Vec<[u8; 3]> {
        let picture = picture(&format!(
            "SELECT plot(value, 'row', value + {shift}, {{kind: 'heatmap'}}) FROM range(3)"
        ));
        let cells = picture.lines().filter(|line| line.contains(", row: "));
        let colour =
            |cell| u32::from_str_radix(between(cell, "fill=\"#", "\"")[0], 16).unwrap().to_be_bytes();
        cells.map(colour).map(|[_, red, green, blue]| [red, green, blue]).collect()
    };
    let [below, zero, above] = colours(-1)[..] else { panic!("three cells") };
    assert!(below[2] > below[0] && above[0] > above[2] && zero.iter().all(|part| *part > 240));
    assert!(colours(1).windows(2).all(|pair| pair[0][0] > pair[1][0] && pair[1][2] > pair[1][0]));
}

#[test]
fn a_failed_copy_keeps_the_old_picture() {
    let folder = Folder::new();
    folder.write("chart.svg", "old");
    let run = folder.run(&["-c", "COPY (SELECT plot(value, 1 / (value - 5)) FROM range(9)) TO 'chart.svg'"]);
    assert_eq!((run.status, folder.read("chart.svg").as_str(), folder.file_count()), (Some(1), "old", 1));
}

#[test]
fn charts_stored_in_the_first_format_still_draw() {
    let stored = std::path::absolute("tests/fixtures/charts_format_1.parquet").unwrap();
    let column = |name| picture(&format!("SELECT {name} FROM '{}'", stored.display()));
    assert_eq!(corners(&column("line")), [(0.0, 0.0), (0.5, 0.5), (1.0, 1.0)]);
    assert!(column("bar").contains("<title>site 2, true: 2</title>"));
    assert!(column("heatmap").contains("<title>2, site 2: -2</title>"));
    assert!(column("scatter").contains(">00:01:00<"));
}
