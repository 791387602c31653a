//! Random tables, written in random dialects and read back with no options.

use fastrand::Rng;

use super::Scratch;
use super::compression::gzip;

#[derive(Clone, Copy, Debug)]
enum Kind {
    Integer,
    Double,
    Date,
    Id,
    Text,
}

#[derive(Debug)]
struct Style {
    delimiter: char,
    line_break: &'static str,
    quotes_all: bool,
    has_decimal_commas: bool,
    missing_number: &'static str,
}

impl Style {
    fn line(&self, cells: &[String]) -> String {
        let quoted = |cell: &String| match self.quotes_all || cell.contains([self.delimiter, '"', '\n', '\r'])
        {
            true => format!("\"{}\"", cell.replace('"', "\"\"")),
            false => cell.clone(),
        };
        cells.iter().map(quoted).collect::<Vec<_>>().join(&self.delimiter.to_string()) + self.line_break
    }
}

fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}

/// A value as it is written, and as SQL shows it.
fn value(random: &mut Rng, kind: Kind, style: &Style) -> (String, String) {
    let shown = match kind {
        Kind::Integer => (random.i64(..) >> random.u32(..64)).to_string(),
        Kind::Double => {
            let shown = format!("{}.{}5", random.i32(-9999..9999), random.u32(..10));
            return (if style.has_decimal_commas { shown.replace('.', ",") } else { shown.clone() }, shown);
        }
        Kind::Date => {
            let (year, month, day) = (random.u32(1950..2050), random.u32(1..=12), random.u32(1..=28));
            let shown = format!("{year}-{month:02}-{day:02}");
            return (
                if style.has_decimal_commas { format!("{day}.{month}.{year}") } else { shown.clone() },
                shown,
            );
        }
        Kind::Id => format!("0{:06}{}", random.u32(..1_000_000), pick(random, &["1", "e", "e5"])),
        Kind::Text => {
            let pieces =
                ["a", "Z", "7", " ", ",", ";", "\t", "|", "\"", "\n", "\r\n", "é", "語", "'", "long enough"];
            (0..random.usize(..8)).fold("x".to_owned(), |text, _| text + pick(random, &pieces)) + "x"
        }
    };
    (shown.clone(), shown)
}

fn encode(random: &mut Rng, text: &str) -> Vec<u8> {
    let marked = format!("\u{feff}{text}");
    let bytes = match random.u32(..6) {
        0 => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        1 => marked.into_bytes(),
        _ => text.as_bytes().to_vec(),
    };
    if random.u32(..4) == 0 { gzip(&bytes) } else { bytes }
}

#[tokio::test(flavor = "multi_thread")]
async fn random_tables_come_back_unchanged() {
    for seed in 0..400 {
        let random = &mut Rng::with_seed(seed);
        let style = Style {
            delimiter: pick(random, &[',', ';', '\t', '|']),
            line_break: pick(random, &["\n", "\r\n", "\r"]),
            quotes_all: random.u32(..4) == 0,
            has_decimal_commas: random.bool(),
            missing_number: pick(random, &["", "NA", "NULL", "\\N", " --"]),
        };
        let all_kinds = [Kind::Integer, Kind::Double, Kind::Date, Kind::Id, Kind::Text];
        let kinds: Vec<_> = (0..random.usize(1..8)).map(|_| pick(random, &all_kinds)).collect();
        let has_header = random.u32(..4) > 0;
        let mut text = String::new();
        if has_header {
            text += &format!("Synthetic report{}", style.line_break).repeat(random.usize(..3));
            text +=
                &style.line(&(0..=kinds.len()).map(|column| format!("Name {column}")).collect::<Vec<_>>());
        }
        let mut expected = Vec::new();
        for row in 1..=random.usize(3..120) {
            // The first column is never missing, since a row of separators alone is no row.
            let (mut written, mut shown) = (vec![row.to_string()], vec![row.to_string()]);
            for &kind in &kinds {
                let missing = if matches!(kind, Kind::Id | Kind::Text) { "" } else { style.missing_number };
                let is_missing = row > 2 && random.u32(..5) == 0;
                let cell = if is_missing {
                    (missing.to_owned(), "NULL".to_owned())
                } else {
                    value(random, kind, &style)
                };
                written.push(cell.0);
                shown.push(cell.1);
            }
            text += &style.line(&written);
            text += &style.line_break.repeat(usize::from(random.u32(..20) == 0));
            expected.push(shown);
        }
        let scratch = Scratch::splitting(random.usize(1..9), pick(random, &[1, 7, 8192]));
        scratch.write(
            "f",
            encode(random, if seed % 2 == 0 { text.trim_end_matches(['\r', '\n']) } else { &text }),
        );
        let read = scratch.try_cells("SELECT * FROM '__TMP__/f'").await;
        assert_eq!(read.map_err(|error| error.to_string()), Ok(expected), "seed {seed}, {style:?}");
        if seed % 4 == 0 {
            let rows =
                scratch.try_cells("SELECT * FROM read_csv('__TMP__/f', {row_number: true})").await.unwrap();
            assert!(rows.iter().all(|row| row.first() == row.last()), "seed {seed}");
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn random_bytes_give_the_same_outcome_however_they_are_split() {
    let pieces: &[&[u8]] = &[
        b",",
        b",",
        b",",
        b"\n",
        b"\n",
        b"\r",
        b"\"",
        b"\\",
        b";",
        b" ",
        b"1",
        b"0",
        b"-",
        b".",
        b"e",
        b"x",
        b"%",
        b":",
        b"\xff",
        b"{\"a\":",
        b"}",
        b"[",
        b"]",
        b"sep=",
        b"Total",
        b"2024-01-02",
        b"#",
    ];
    let (whole, split) = (Scratch::new(), Scratch::splitting(5, 2));
    let mut tables = 0;
    for seed in 0..1000 {
        let random = &mut Rng::with_seed(seed);
        let content: Vec<u8> = (0..random.usize(..80)).flat_map(|_| pick(random, pieces)).copied().collect();
        whole.write("f", &content);
        let function = pick(random, &["read_csv", "read_csv", "read_csv", "read_json", "read_libsvm"]);
        let sql = whole.sql(&format!("SELECT * FROM {function}('__TMP__/f', {{on_error: 'skip'}})"));
        let (expected, found) = (whole.try_cells(&sql).await.ok(), split.try_cells(&sql).await.ok());
        assert_eq!(found, expected, "seed {seed}");
        tables += usize::from(found.is_some_and(|rows| !rows.is_empty()));
    }
    assert!(tables > 100, "only {tables} inputs gave rows");
}
