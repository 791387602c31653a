//! Parquet files.

use std::sync::Arc;

use ctrsql::datafusion::arrow::array::{
    ArrayRef, BinaryViewArray, DictionaryArray, RecordBatch, StructArray,
};
use ctrsql::datafusion::arrow::datatypes::Int32Type;
use ctrsql::datafusion::parquet::arrow::ArrowWriter;

use super::Scratch;

#[tokio::test]
async fn every_codec_opens_from_a_file_with_no_extension() {
    let scratch = Scratch::splitting(3, 64);
    for codec in ["uncompressed", "snappy", "gzip(1)", "brotli(1)", "lz4", "lz4_raw", "zstd(1)"] {
        let copy = format!(
            "COPY (SELECT value AS \"Id\" FROM range(1, 1001)) TO '__TMP__/f.parquet' \
             OPTIONS (compression '{codec}', max_row_group_size 100)"
        );
        scratch.rows(&copy).await;
        std::fs::rename(scratch.sql("__TMP__/f.parquet"), scratch.sql("__TMP__/f")).unwrap();
        assert_eq!(
            scratch.rows("SELECT count(*), sum(\"Id\") FROM '__TMP__/f'").await,
            ["1000|500500"],
            "{codec}"
        );
    }
    let sql = "SELECT count(*) FROM read_parquet('__TMP__/f', {row_number: true}) WHERE row_number = \"Id\"";
    assert_eq!(scratch.rows(sql).await, ["1000"]);
}

#[tokio::test]
async fn a_row_group_that_threads_share_gives_each_row_once() {
    for (threads, group_rows) in [(2, 5000), (3, 1501), (4, 2999)] {
        let scratch = Scratch::splitting(threads, 64);
        let rows = "SELECT value AS id, nullif('w' || (value % 7), 'w0') AS word, range(value % 3) AS list FROM range(3001)";
        let options =
            format!("max_row_group_size {group_rows}, data_page_row_count_limit 100, write_batch_size 50");
        scratch.rows(&format!("COPY ({rows}) TO '__TMP__/f.parquet' OPTIONS ({options})")).await;
        let plan = scratch.rows("EXPLAIN SELECT * FROM '__TMP__/f.parquet'").await.concat();
        assert!(plan.contains(&format!("partitions={threads}")), "{plan}");
        for filter in ["true", "id BETWEEN 1400 AND 1600"] {
            let sorted = |rows: &str| format!("SELECT * FROM ({rows}) WHERE {filter} ORDER BY id");
            assert_eq!(
                scratch.rows(&sorted("SELECT * FROM '__TMP__/f.parquet'")).await,
                scratch.rows(&sorted(rows)).await
            );
        }
    }
}

#[tokio::test]
async fn nested_dictionaries_and_views_keep_their_types() {
    let layout: ArrayRef = Arc::new(["a", "b", "a"].into_iter().collect::<DictionaryArray<Int32Type>>());
    let payload: ArrayRef = Arc::new(BinaryViewArray::from_iter_values([&[1u8; 40][..], &[], &[2]]));
    let model = StructArray::try_from(vec![("Layout", layout), ("payload", payload)]).unwrap();
    let batch = RecordBatch::try_from_iter([("Model", Arc::new(model) as ArrayRef)]).unwrap();
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
    writer.write(&batch).unwrap();
    let scratch = Scratch::new();
    scratch.write("f", writer.into_inner().unwrap());
    let read =
        scratch.ctx.sql(&scratch.sql("SELECT * FROM '__TMP__/f'")).await.unwrap().collect().await.unwrap();
    assert_eq!(read[0].columns(), batch.columns());
    assert_eq!(read[0].schema().field(0).name(), "Model");
}

#[tokio::test]
async fn damage_is_an_error_and_never_a_panic() {
    let scratch = Scratch::new();
    let sound = std::fs::read("data/examples/clicks.parquet").unwrap();
    scratch.write("f", &sound[..sound.len() / 2]);
    scratch.assert_fails("SELECT * FROM '__TMP__/f'", "the Parquet data is cut off or damaged").await;
    let mut refused = 0;
    for index in (4..sound.len()).step_by(3) {
        let mut damaged = sound.clone();
        damaged[index] ^= 0xff;
        scratch.write("f", damaged);
        refused += usize::from(scratch.try_cells("SELECT * FROM '__TMP__/f'").await.is_err());
    }
    assert!(refused > 0);
}

#[tokio::test]
async fn a_count_in_a_footer_is_not_taken_on_trust() {
    let scratch = Scratch::new();
    // In Thrift: the version, a schema of one group, the count of rows, and a list of row groups.
    let (huge, root) = (b"\xfe\xff\xff\xff\x07".as_slice(), b"\x15\x02\x19\x1c\x48\x01r\x15".as_slice());
    let deep =
        [b"\x15\x02\x19\xfc\x90\x4e".as_slice(), &b"\x35\x00\x18\x01g\x15\x02\x00".repeat(10_000), b"\x00"];
    for (footer, cause) in [
        ([root, b"\x00\x00\x16\x00\x19\xfc", huge, b"\x00"].concat(), "its footer cannot be decoded"),
        ([root, huge, b"\x00\x16\x00\x19\x0c\x00"].concat(), "its schema lacks fields"),
        (deep.concat(), "its schema is over 100 levels deep"),
    ] {
        scratch.write(
            "f",
            [b"PAR1".as_slice(), &footer, &(footer.len() as u32).to_le_bytes(), b"PAR1"].concat(),
        );
        scratch.assert_fails("SELECT * FROM '__TMP__/f'", cause).await;
    }
}
