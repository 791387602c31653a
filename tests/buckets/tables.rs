//! Delta tables and partitioned folders in a bucket.

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::Moto;
use crate::lake::delta_script;
use crate::processes::{assert_same_rows, ctrsql, fail, succeed};

const FIXTURES: &str = "tests/fixtures/lake";

fn upload(moto: &Moto, folder: &str) {
    let paths = glob::glob(&format!("{FIXTURES}/{folder}/**/*")).unwrap().map(Result::unwrap);
    for path in paths.filter(|path| path.is_file()) {
        let parts = path.strip_prefix(FIXTURES).unwrap().iter().map(|part| part.to_str().unwrap());
        let key: String =
            parts.map(|part| format!("/{}", utf8_percent_encode(part, NON_ALPHANUMERIC))).collect();
        let answer = moto.request(&format!("PUT /logs{key}"), &std::fs::read(&path).unwrap());
        assert!(answer.starts_with("HTTP/1.1 200"), "{answer}");
    }
}

#[test]
#[cfg_attr(not(moto), ignore = "needs CTRSQL_MOTO")]
fn a_lake_in_a_bucket_reads_as_it_does_on_disk() {
    let moto = Moto::start();
    for folder in ["made", "cases/delta_checkpointed", "cases/by_hour", "cases/warehouse"] {
        upload(&moto, folder);
    }
    let script = |root: &str| {
        format!(
            "SELECT count(*) AS n FROM '{root}/cases/delta_checkpointed';
             SELECT arrow_typeof(min(hour_godida)) AS kind FROM '{root}/cases/by_hour/hour_godida=1*/*'; {}",
            delta_script(&format!("{root}/made"))
        )
    };
    let (expected, _) = succeed(ctrsql().args(["-c", &script(FIXTURES)]));
    assert_same_rows(&succeed(moto.ctrsql().args(["-c", &script("s3://logs")])).0, &expected, 1e-9);
    #[cfg(feature = "cluster")]
    crate::cluster::check_script_on_a_bucket(&moto, &script("s3://logs"), &expected);

    for (path, message) in [
        ("made/typed_partitions/country=NA", "the Delta table 's3://logs/made/typed_partitions'"),
        ("made/deletion_vectors/*.parquet", "the Delta table"),
        ("cases/warehouse/ads/events", "Iceberg is not supported"),
    ] {
        fail(moto.ctrsql().args(["-c", &format!("SELECT * FROM 's3://logs/{path}'")]), message);
    }
}
