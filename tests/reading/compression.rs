//! Compressed files, which are known by their content.

use std::io::{Cursor, Read, Write};

use super::Scratch;

fn log() -> Vec<u8> {
    (1..=5000).fold("id,site\n".to_owned(), |text, id| text + &format!("{id},\"s\n{}\"\n", id % 7)).into()
}

fn packed(mut encoder: impl Read) -> Vec<u8> {
    let mut bytes = Vec::new();
    encoder.read_to_end(&mut bytes).unwrap();
    bytes
}

pub fn gzip(content: &[u8]) -> Vec<u8> {
    packed(flate2::read::GzEncoder::new(content, flate2::Compression::fast()))
}

fn zip(files: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in files {
        archive.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(content).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// The log in two members where the format allows it, cut within a row.
fn archives() -> [(&'static str, Vec<u8>); 5] {
    let log = log();
    let members = |pack: fn(&[u8]) -> Vec<u8>| [pack(&log[..1001]), pack(&log[1001..])].concat();
    [
        ("gzip", members(gzip)),
        ("bzip2", members(|part| packed(bzip2::read::BzEncoder::new(part, bzip2::Compression::fast())))),
        ("xz", members(|part| packed(liblzma::read::XzEncoder::new(part, 1)))),
        ("zstd", members(|part| zstd::encode_all(part, 1).unwrap())),
        ("zip", zip(&[("logs/day.csv", &log), ("__MACOSX/logs/._day.csv", b"x")])),
    ]
}

#[tokio::test(flavor = "multi_thread")]
async fn every_compression_opens_under_a_misleading_name() {
    for scratch in [Scratch::new(), Scratch::splitting(3, 100)] {
        for (name, archive) in archives() {
            scratch.write("log.parquet", archive);
            let sql = "SELECT count(*), sum(id), max(abs(id - row_number)) \
                       FROM read_csv('__TMP__/log.parquet', {row_number: true})";
            assert_eq!(scratch.rows(sql).await, ["5000|12502500|0"], "{name}");
            assert_eq!(
                scratch.rows("SELECT compression FROM sniff_csv('__TMP__/log.parquet')").await,
                [name]
            );
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_cut_off_archive_is_an_error_even_when_skipping() {
    for scratch in [Scratch::new(), Scratch::splitting(3, 100)] {
        for (name, archive) in archives() {
            for kept in [archive.len() / 2, archive.len() - 1] {
                scratch.write("log", &archive[..kept]);
                let sql = "SELECT count(*) FROM read_csv('__TMP__/log', {on_error: 'skip'})";
                scratch.assert_fails(sql, &format!("the {name} data is cut off or damaged")).await;
            }
        }
        // Only the checksum is missing, so all 10,001 lines are read first.
        let archive = gzip(&log());
        scratch.write("log", &archive[..archive.len() - 8]);
        scratch
            .assert_fails("SELECT count(*) FROM '__TMP__/log'", "'__TMP__/log' line 10002: the gzip data")
            .await;
    }
}

#[tokio::test]
async fn a_zip_must_hold_one_sound_table() {
    let scratch = Scratch::new();
    let mut wrong_checksum = zip(&[("a.csv", b"x\n1\n")]);
    let directory = wrong_checksum.windows(4).position(|bytes| bytes == b"PK\x01\x02").unwrap();
    wrong_checksum[directory + 16] ^= 1;
    for (archive, message) in [
        (
            zip(&[("a.csv", b"x\n1\n"), ("b.csv", b"x\n2\n")]),
            "the zip holds 2 files, not one; unpack it first",
        ),
        (zip(&[("[Content_Types].xml", b"<x/>")]), "save the sheet as CSV"),
        (wrong_checksum, "wrong checksum"),
    ] {
        scratch.write("f", archive);
        scratch.assert_fails("SELECT * FROM '__TMP__/f'", message).await;
    }
}
