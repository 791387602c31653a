//! Damages sound files at random. Reading one must give rows, or an error that names it.
//!
//! `CTRSQL_FUZZ_SECONDS` runs each test for that long, and `CTRSQL_FUZZ_SEED` sets its first seed.

use std::time::{Duration, Instant};

use fastrand::Rng;
use futures::FutureExt;

use super::Scratch;
use super::binary_formats::fixture;

const QUICK_ROUNDS: u64 = 60;
/// Pieces of the text formats' syntax, and numbers at the edges of their types.
const WORDS: &[&str] = &[
    "\n",
    "\r\n",
    " ",
    "\t",
    ",",
    ";",
    ":",
    "::",
    "|",
    "'",
    "\"",
    "\\",
    "\\N",
    "{",
    "}",
    "[",
    "]",
    "%",
    "#",
    "?",
    "-",
    "\0",
    "\u{1}",
    "\u{2}",
    "\u{feff}",
    "é",
    "qid:",
    "@data",
    "@attribute",
    "nan",
    "1e308",
    "1e999",
    "2147483647",
    "4294967296",
    "18446744073709551616",
];
/// Huge and negative lengths, as words and as variable-length numbers.
const LENGTHS: &[&[u8]] = &[
    b"\xff\xff\xff\x7f",
    b"\xff\xff\xff\xff",
    b"\0\0\0\0",
    b"\0\0\0\0\x40\0\0\0",
    b"\xfe\xff\xff\xff\x0f",
    b"\xfe\xff\xff\xff\xff\xff\xff\x3f",
];

fn mutate(bytes: &mut Vec<u8>, is_text: bool, random: &mut Rng) {
    let at = random.usize(..=bytes.len());
    let end = bytes.len().min(at + random.usize(1..=16));
    // A binary file that changes its length rarely gets past the first check.
    match (random.u8(..10), is_text) {
        (0, _) => bytes.truncate(at),
        (1..=2, _) | (3..=4, false) if at < end => bytes[at] ^= 1 << random.u8(..8),
        (3, true) | (5..=6, false) if at < end => bytes[at] = random.u8(..),
        (4, true) => drop(bytes.drain(at..end)),
        (5, true) => drop(bytes.splice(at..at, bytes[at..end].repeat(random.usize(1..50)))),
        (_, true) => drop(bytes.splice(at..at, WORDS[random.usize(..WORDS.len())].bytes())),
        (_, false) => bytes[at..]
            .iter_mut()
            .zip(LENGTHS[random.usize(..LENGTHS.len())])
            .for_each(|(byte, new)| *byte = *new),
    }
}

async fn fuzz(reader: &str, is_text: bool, samples: &[Vec<u8>]) {
    let setting = |name| std::env::var(name).ok().map(|value: String| value.parse::<u64>().expect(name));
    let (first_seed, duration) =
        (setting("CTRSQL_FUZZ_SEED").unwrap_or(0), setting("CTRSQL_FUZZ_SECONDS").map(Duration::from_secs));
    let (start, scratches) = (Instant::now(), [Scratch::new(), Scratch::splitting(3, 64)]);
    let (mut rounds, mut refused) = (0, 0);
    while duration.map_or(rounds < QUICK_ROUNDS, |duration| start.elapsed() < duration) {
        let seed = first_seed + rounds;
        let mut random = Rng::with_seed(seed);
        let mut bytes = samples[random.usize(..samples.len())].clone();
        (0..random.usize(1..=3)).for_each(|_| mutate(&mut bytes, is_text, &mut random));
        let scratch = &scratches[random.usize(..2)];
        scratch.write("damaged", &bytes);
        let sql = match random.u8(..4) {
            0 => "SELECT * FROM '__TMP__/damaged'".to_owned(),
            1 if is_text => format!("SELECT * FROM {reader}('__TMP__/damaged', {{on_error: 'skip'}})"),
            _ => format!("SELECT * FROM {reader}('__TMP__/damaged')"),
        };
        let read = async { scratch.ctx.sql(&scratch.sql(&sql)).await?.collect().await };
        match std::panic::AssertUnwindSafe(read).catch_unwind().await {
            Ok(Ok(_)) => {}
            Ok(Err(error)) if error.to_string().contains("/damaged'") => refused += 1,
            Ok(Err(error)) => panic!("seed {seed}: {sql} does not name the file: {error}"),
            Err(_) => panic!("seed {seed}: {sql} panicked"),
        }
        rounds += 1;
    }
    println!("{reader}: {rounds} rounds in {} s, {refused} refused", start.elapsed().as_secs());
    assert!(0 < refused && refused < rounds, "{refused} of {rounds} damaged files were refused");
}

async fn fuzz_text(reader: &str, samples: &[&str]) {
    fuzz(reader, true, &samples.iter().map(|sample| sample.as_bytes().to_vec()).collect::<Vec<_>>()).await
}

async fn fuzz_binary(reader: &str, names: &[&str]) {
    fuzz(reader, false, &names.iter().map(|name| fixture(name)).collect::<Vec<_>>()).await
}

#[tokio::test]
async fn delimited_text() {
    let samples = [
        "Report\nday,site,cost\n2024-01-31,\"a \"\"b\"\"\",1.5\n2024-02-01,c,\nTotal,,1.5\n",
        "1::Toy Story (1995)::a|b\n2::\"x::y\"::c\n3::z, w::d\n",
        "click site  cost\n 0 \"a b\"\t12\n1  c  7 \n0 d 9\n",
        "0\u{1}\\N\u{1}a\u{2}b\n1\u{1}\"x\u{1}c\n1\u{1}y\u{1}\\N\n",
    ];
    fuzz_text("read_csv", &samples).await
}

#[tokio::test]
async fn json() {
    let samples = [
        include_str!("../../data/examples/clicks.jsonl"),
        "[{\"a\": [1.5, null], \"b\": \"\\u00e9\"},\n{\"a\": []}]",
    ];
    fuzz_text("read_json", &samples).await
}

#[tokio::test]
async fn libsvm() {
    fuzz_text(
        "read_libsvm",
        &[include_str!("../../data/examples/clicks.libsvm"), "3 qid:1 1:0.5 6:1 # a\n0 qid:2 2:1\n"],
    )
    .await
}

#[tokio::test]
async fn libffm() {
    fuzz_text("read_libffm", &[include_str!("../../data/examples/clicks.ffm")]).await
}

#[tokio::test]
async fn vowpal_wabbit() {
    fuzz_text(
        "read_vw",
        &[include_str!("../../data/examples/clicks.vw"), "1 2 0.5 tag|a:2 :1 :2 x:y | b b:3\n| c:1\n"],
    )
    .await
}

#[tokio::test]
async fn arff() {
    let sparse = "@relation r\n@attribute a real\n@attribute 'b c' string\n@attribute d date \"yyyy-MM-dd'T'HH:mm\"\n\
                  @attribute e {x,y}\n@data\n{0 1.5, 1 'it\\'s', 3 y}\n{}\n2,?,2024-01-31T13:05,x % note\n";
    fuzz_text("read_arff", &[include_str!("../../data/examples/clicks.arff"), sparse]).await
}

#[tokio::test]
async fn arrow() {
    fuzz_binary("read_arrow", &["log.arrows", "log_lz4.feather", "log_zstd.feather"]).await
}

#[cfg(feature = "avro")]
#[tokio::test]
async fn avro() {
    fuzz_binary("read_avro", &["log_null.avro", "log_deflate.avro", "log_snappy.avro", "types.avro"]).await
}

#[cfg(feature = "orc")]
#[tokio::test]
async fn orc() {
    let logs = super::binary_formats::ORC_LOGS;
    fuzz_binary("read_orc", &[logs, &["spark_times.orc", "nanoseconds.orc"]].concat()).await
}
