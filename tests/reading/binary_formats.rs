//! Arrow, Avro and ORC, on the files that `tests/fixtures/formats/write.py` wrote.

use super::Scratch;
use super::compression::gzip;

pub const ORC_LOGS: &[&str] = &[
    "log_uncompressed_0.12.orc",
    "log_uncompressed_0.11.orc",
    "log_snappy_0.12.orc",
    "log_lz4_0.12.orc",
    "log_zlib_0.11.orc",
];
const AVRO_LOGS: &[&str] = &["log_null.avro", "log_deflate.avro", "log_snappy.avro"];
const ARROW_LOGS: &[&str] = &["log.arrows", "log_lz4.feather", "log_zstd.feather"];
const LOG: &str = "SELECT value AS id, CASE WHEN value % 5 > 0 THEN repeat('s', value % 4 * if(value = 77, 40, 1)) END, \
                   value / 4e0, CASE value % 3 WHEN 0 THEN '[]' WHEN 1 THEN '[t0]' ELSE '[t0, t1]' END FROM range(300) ORDER BY id";

pub fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(format!("tests/fixtures/formats/{name}")).unwrap()
}

fn logs() -> impl Iterator<Item = &'static str> {
    let formats =
        [(true, ARROW_LOGS), (cfg!(feature = "avro"), AVRO_LOGS), (cfg!(feature = "orc"), ORC_LOGS)];
    formats.into_iter().filter(|(is_built, _)| *is_built).flat_map(|(_, names)| names.iter().copied())
}

#[tokio::test(flavor = "multi_thread")]
async fn every_codec_gives_the_written_rows_on_any_number_of_threads() {
    for scratch in [Scratch::new(), Scratch::splitting(7, 64)] {
        let expected = scratch.rows(LOG).await;
        for name in logs() {
            scratch.write("f", fixture(name));
            assert_eq!(scratch.rows("SELECT * FROM '__TMP__/f'").await, expected, "{name}");
            assert_eq!(scratch.rows("SELECT count(*) FROM '__TMP__/f'").await, ["300"], "{name}");
            scratch.write("f", gzip(&fixture(name)));
            let sql = "SELECT max(abs(cost * 4 + 1 - row_number)), count(site) FROM read_file('__TMP__/f', {row_number: true})";
            assert_eq!(scratch.rows(sql).await, ["0.0|240"], "{name}");
        }
    }
}

#[tokio::test]
async fn a_cut_off_file_is_an_error_that_names_it() {
    let scratch = Scratch::new();
    for name in logs() {
        let whole = fixture(name);
        for kept in [30, whole.len() / 3, whole.len() / 2, whole.len() - 17, whole.len() - 5] {
            scratch.write("f", &whole[..kept]);
            scratch.assert_fails("SELECT count(*) FROM '__TMP__/f'", "cannot read '__TMP__/f': the ").await;
        }
    }
}

#[tokio::test]
async fn a_file_that_ends_within_its_first_word_is_no_header() {
    let scratch = Scratch::new();
    scratch.write("f.feather", "ARROW");
    scratch.assert_fails("SELECT count(*) FROM '__TMP__/f.feather'", "is cut off after 5 bytes").await;
}

#[tokio::test]
async fn streams_that_were_joined_are_refused() {
    let scratch = Scratch::new();
    scratch.write("f", fixture("log.arrows").repeat(2));
    scratch.assert_fails("SELECT count(*) FROM '__TMP__/f'", "there is more after its end").await;
}

#[cfg(feature = "avro")]
#[tokio::test]
async fn an_avro_block_must_have_its_count_and_its_marker() {
    let (scratch, whole) = (Scratch::new(), fixture("log_snappy.avro"));
    let first_block = 16 + whole.windows(16).position(|bytes| whole.ends_with(bytes)).unwrap();
    for (at, change, sign) in [
        (first_block, -2, "more or fewer records"),
        (first_block, 2, "damaged"),
        (whole.len() - 1, 1, "sync marker"),
    ] {
        let mut damaged = whole.clone();
        damaged[at] = damaged[at].wrapping_add_signed(change);
        scratch.write("f", damaged);
        scratch.assert_fails("SELECT count(*) FROM '__TMP__/f'", sign).await;
    }
}

#[cfg(feature = "avro")]
#[tokio::test]
async fn a_folder_has_its_keys_and_the_columns_of_all_its_files() {
    let scratch = Scratch::new();
    scratch.write("log/day=1/a.avro", fixture("log_snappy.avro"));
    scratch.write("log/day=2/b.avro", fixture("wider.avro"));
    scratch.write("log/day=2/empty.avro", "");
    let sql = "SELECT day, sum(id), count(site), max(slot) FROM '__TMP__/log' GROUP BY day ORDER BY day";
    assert_eq!(scratch.rows(sql).await, ["1|44850|240|NULL", "2|1000|0|top"]);
    scratch.write("log/day=2/c.feather", fixture("log_lz4.feather"));
    scratch.assert_fails(sql, "is Avro but '__TMP__/log/day=2/c.feather' is Arrow").await;
}
