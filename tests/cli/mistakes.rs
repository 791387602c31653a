//! Typical mistakes. Each error must point at the mistake, say what to do, and show nothing of the engine's insides.

use super::run;

const TABLES: &str = "CREATE TABLE t AS SELECT * FROM (VALUES \
    (1, 'a', 1, 0.5, TIMESTAMP '2024-01-01 10:00:00', ['x', 'y'], {k: 1}), \
    (2, 'b', 0, 0.25, TIMESTAMP '2024-01-02 10:00:00', ['z'], {k: 2})) AS v(id, site, click, price, ts, tags, s); \
    CREATE TABLE u AS SELECT * FROM (VALUES (1, 'a'), (3, 'c')) AS v(id, name);";

/// Signs of a Rust value, or of an error that blames the engine.
const INSIDES: [&str; 10] = [
    "Internal error",
    "bug report",
    "unexpectedly",
    "Error during planning",
    "Ident {",
    "Span(",
    "Some(",
    "Physical plan",
    "ast node",
    "Signature",
];

/// A line of `mistakes.txt` is a statement with `»` before the mistake, then ` ==> ` and a part of its error.
#[test]
fn each_error_points_at_the_mistake_and_says_what_to_do() {
    let mut faults = Vec::new();
    for line in include_str!("mistakes.txt").lines() {
        let (marked, said) = line.split_once(" ==> ").unwrap();
        let (before, after) = marked.split_once('»').unwrap();
        let run = run(&["--threads", "1", "-c", &format!("{TABLES}\n{before}{after}")]);
        let place = format!(":2:{}\n", before.chars().count() + 1);
        let is_right = run.status == Some(1)
            && run.errors.contains(said)
            && run.errors.contains(&place)
            && !INSIDES.iter().any(|sign| run.errors.contains(sign));
        if !is_right {
            faults.push(format!("{line}\n{}", run.errors));
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn a_variable_from_outside_takes_the_type_of_its_default() {
    let script = "SET $day = DATE '2024-03-05'; SET $ids = [1]; SET $sites = ['a']; \
                  SELECT $day + INTERVAL 1 DAY AS next, 3 IN $ids AS has_id, '07' IN $sites AS has_site";
    let given = |day: &str| {
        run(&["--format", "csv", "--var", day, "--var", "ids=[2, 3]", "--var", "sites=b,07", "-c", script])
    };
    assert_eq!(given("day=2024-02-28").output, "next,has_id,has_site\n2024-02-29,true,true\n");
    assert!(given("day=soon").errors.contains("$day was given 'soon'"));
}
