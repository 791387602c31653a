//! The JSON values that fit each type of column.

use serde_json::{Value, json};

use super::{assert_has, scorer};

const ECHO: &str = "
    CREATE TABLE request (Site VARCHAR, n BIGINT, small TINYINT, big BIGINT UNSIGNED, x DOUBLE, single REAL, yes BOOLEAN,
                          price DECIMAL(5, 2), day DATE, moment TIMESTAMP, tags VARCHAR[], days DATE[]);
    SELECT * FROM request";

#[tokio::test(flavor = "multi_thread")]
async fn values_arrive_as_they_were_sent() {
    let scorer = scorer(ECHO).await;
    let cases = [
        (
            "Site",
            r#"{"sItE": "a \"long\" text, München \ud83d\ude00"}"#,
            json!("a \"long\" text, München 😀"),
        ),
        ("Site", r#"{"site": ""}"#, json!("")),
        ("Site", r#"{"n": 1}"#, json!(null)),
        ("n", r#"{"N": "7"}"#, json!(7)),
        ("n", r#"{"n": 7.0}"#, json!(7)),
        ("n", r#"{"n": null}"#, json!(null)),
        ("n", r#"{"n": "-9223372036854775808"}"#, json!(i64::MIN)),
        ("small", r#"{"small": -128}"#, json!(-128)),
        ("big", r#"{"big": 18446744073709551615}"#, json!(u64::MAX)),
        ("x", r#"{"x": "1e-3"}"#, json!(0.001)),
        ("x", r#"{"x": 3}"#, json!(3.0)),
        ("single", r#"{"single": 0.5}"#, json!(0.5)),
        ("yes", r#"{"yes": false}"#, json!(false)),
        ("yes", r#"{"yes": "True"}"#, json!(true)),
        ("price", r#"{"price": 1.25}"#, json!(1.25)),
        ("day", r#"{"day": "2024-01-31"}"#, json!("2024-01-31")),
        ("moment", r#"{"moment": "2024-01-31T13:05:09+01:00"}"#, json!("2024-01-31T12:05:09")),
        ("tags", r#"{"tags": ["a", null]}"#, json!(["a", null])),
        ("days", r#"{"days": ["2024-01-31"]}"#, json!(["2024-01-31"])),
    ];
    let bodies: Vec<_> = cases.iter().map(|(_, body, _)| *body).collect();
    let together: Value =
        scorer.score_json(&format!("[{}]", bodies.join(","))).await.unwrap().parse().unwrap();
    for (row, (key, body, expected)) in cases.iter().enumerate() {
        let alone: Value = scorer.score_json(body).await.unwrap().parse().unwrap();
        assert_eq!((alone.get(key), &together[row]), (Some(expected), &alone), "{body}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_fault_is_named_by_row_and_key() {
    let scorer = scorer(ECHO).await;
    let cases = [
        (r#"{"n": "seven"}"#, r#"row 1, key "n": expected a whole number of 64 bits, not the text "seven""#),
        (r#"{"n": 7.5}"#, r#"row 1, key "n": expected a whole number of 64 bits, not 7.5"#),
        (r#"{"n": 9223372036854775808}"#, "not 9223372036854775808"),
        (r#"{"n": 9007199254740993.0}"#, "expected a whole number"),
        (r#"{"n": true}"#, "not true"),
        (r#"{"n": ""}"#, r#"not the text """#),
        (r#"{"small": 128}"#, "from -128 to 127, not 128"),
        (r#"{"x": "NaN"}"#, "expected a finite number"),
        (r#"{"single": 1e39}"#, "expected a finite number"),
        (r#"{"site": 7}"#, r#"row 1, key "Site": expected text in quotes, not 7"#),
        (r#"{"site": {"a": 1}}"#, "not an object"),
        (r#"{"site": ["a"]}"#, "not an array"),
        (r#"{"yes": 1}"#, "expected true or false"),
        (r#"{"tags": "a"}"#, "expected an array"),
        (r#"{"price": 1000}"#, r#"row 1, key "price": expected a number that fits"#),
        (r#"{"day": "31 Smarch"}"#, r#"row 1, key "day": expected a date"#),
        (r#"{"days": ["2024-01-31", "2024-01-32"]}"#, r#"row 1, key "days": expected a date"#),
        (r#"{"sit": "a"}"#, r#"row 1, key "sit": request has no such column; did you mean Site?"#),
        (r#"{"n": 1, "N": 2}"#, r#"row 1, key "N": it is given twice"#),
        (r#"{"n": 1x}"#, "row 1: the JSON is broken"),
        ("5", "row 1: expected an object, not 5"),
    ];
    for (row, reason) in cases {
        assert_has(&scorer.score_json(&format!("[{{}}, {row}]")).await.unwrap_err().to_string(), reason);
    }
    for (body, reason) in
        [("", "the JSON is broken"), ("{} {}", "trailing"), ("null", "an array of objects, not null")]
    {
        assert_has(&scorer.score_json(body).await.unwrap_err().to_string(), reason);
    }
    let strict = super::scorer("CREATE TABLE request (n BIGINT NOT NULL); SELECT n FROM request").await;
    let error = strict.score_json(r#"[{"n": 1}, {}]"#).await.unwrap_err();
    assert_has(&error.to_string(), r#"row 1, key "n": the column is NOT NULL"#);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_mangled_body_gets_one_answer_for_each_row_or_an_error() {
    let scorer = scorer(ECHO).await;
    let sound =
        r#"[{"site":"a","n":-12,"tags":["x",null],"day":"2024-01-31"},{"x":1.5e3,"yes":true,"days":[]},{}]"#;
    let (mut random, mut answered) = (fastrand::Rng::with_seed(6), 0);
    for _ in 0..400 {
        let mut body = sound.as_bytes().to_vec();
        body[random.usize(..sound.len())] = *random.choice(br#"[]{},:"\ 0-ex"#).unwrap();
        let body = String::from_utf8(body).unwrap();
        if let Ok(answer) = scorer.score_json(&body).await {
            let [sent, answer] = [body, answer].map(|text| text.parse::<Value>().unwrap());
            assert_eq!(sent.as_array().unwrap().len(), answer.as_array().unwrap().len());
            answered += 1;
        }
    }
    assert!((1..400).contains(&answered), "{answered}");
}
