//! Filters skip folders, row groups and pages, and never a wanted row.

use ctrsql::datafusion::parquet::arrow::ArrowWriter;
use ctrsql::datafusion::parquet::file::properties::WriterProperties;

use super::Scratch;

impl Scratch {
    /// In row groups of 100 rows and pages of 10.
    async fn write_small_pages(&self, name: &str, query: &str) {
        let batches = self.ctx.sql(query).await.unwrap().collect().await.unwrap();
        let properties = WriterProperties::builder()
            .set_max_row_group_row_count(Some(100))
            .set_data_page_row_count_limit(10)
            .set_write_batch_size(10);
        let mut writer =
            ArrowWriter::try_new(Vec::new(), batches[0].schema(), Some(properties.build())).unwrap();
        batches.iter().for_each(|batch| writer.write(batch).unwrap());
        self.write(name, writer.into_inner().unwrap());
    }

    async fn assert_plan_has(&self, query: &str, expected: &str) {
        let plan = self.rows(&format!("EXPLAIN ANALYZE {query}")).await.concat();
        assert!(plan.contains(expected), "expected \"{expected}\" in: {plan}");
    }
}

#[tokio::test]
async fn a_filter_on_a_sorted_file_skips_row_groups_and_pages() {
    for threads in [1, 3] {
        let scratch = Scratch::splitting(threads, 1000);
        scratch.write_small_pages("f", "SELECT value AS id FROM range(1000)").await;
        let query = "SELECT sum(id) FROM '__TMP__/f' WHERE id BETWEEN 515 AND 524";
        assert_eq!(scratch.rows(query).await, ["5195"]);
        scratch.assert_plan_has(query, "row_groups_pruned_statistics=10 total → 1 matched").await;
        scratch.assert_plan_has(query, "page_index_rows_pruned=100 total → 20 matched").await;
        let numbered = "SELECT row_number FROM read_parquet('__TMP__/f', {row_number: true}) WHERE id = 515";
        assert_eq!(scratch.rows(numbered).await, ["516"]);
    }
}

#[tokio::test]
async fn a_filter_on_a_key_skips_folders_of_text_too() {
    let scratch = Scratch::new();
    for day in 1..=4 {
        scratch.write(&format!("day={day}/country=NA/f"), format!("id,price\n{day},2\n"));
    }
    scratch.write("day=__HIVE_DEFAULT_PARTITION__/country=DE/f", "id,price\n5,2\n");
    for (filter, files, ids) in [
        ("day = 2", 1, "2"),
        ("day % 2 = 1 AND lower(country) = 'na'", 2, "4"),
        ("day IS NULL OR (day = 1 AND price = 2)", 2, "6"),
        ("day <> 1", 3, "9"),
        ("day = 1 OR id = 3", 5, "4"),
        ("day > 9", 0, "NULL"),
    ] {
        let query = format!("SELECT sum(id) FROM '__TMP__' WHERE {filter}");
        assert_eq!(scratch.rows(&query).await, [ids], "{filter}");
        scratch.assert_plan_has(&query, &format!("files={files} of 5")).await;
    }
}

#[tokio::test]
async fn a_delta_log_skips_files_by_their_statistics() {
    let scratch = Scratch::new();
    let query =
        |filter| format!("SELECT sum(id) FROM 'tests/fixtures/lake/made/typed_partitions' WHERE {filter}");
    // The log has these times without their microseconds.
    for (filter, files, ids) in [
        ("id >= 3", 2, "7"),
        ("slot = 7 AND id < 4", 1, "1"),
        ("seen > '2024-01-31 10:00:00.0005'", 4, "10"),
        ("seen > '2024-01-31 10:00:01'", 1, "4"),
        ("cost IS NULL", 4, "6"),
    ] {
        assert_eq!(scratch.rows(&query(filter)).await, [ids], "{filter}");
        scratch.assert_plan_has(&query(filter), &format!("files={files} of 4")).await;
    }
}

/// The second file has narrower types, other spellings and another order.
#[tokio::test]
async fn any_filter_keeps_the_rows_that_it_keeps_of_a_table_in_memory() {
    let scratch = Scratch::splitting(3, 1000);
    let x = "CASE value % 97 WHEN 0 THEN 'NaN'::DOUBLE WHEN 1 THEN NULL WHEN 2 THEN -0.0 ELSE value / 10.0 - 10 END";
    let text = "CASE WHEN value > 250 THEN 'é' ELSE 'k' END || (1000 + value)";
    let first = format!(
        "SELECT value AS n, {x} AS x, {text} AS s, (value / 10)::DECIMAL(9, 2) AS d, nullif(value / 100, 1) AS gap,
                value > 150 AS b FROM range(300)"
    );
    let second = format!(
        "SELECT ({x})::FLOAT AS \"X\", (value + 200)::SMALLINT AS \"N\", (value / 10)::DECIMAL(5, 1) AS d, {text} AS s,
                value < 50 AS b, NULL::INT AS gap FROM range(300)"
    );
    scratch.write_small_pages("log/day=1/f", &first).await;
    scratch.write_small_pages("log/day=2/f", &second).await;
    scratch.rows("CREATE TABLE whole AS SELECT * FROM '__TMP__/log'").await;

    let mut random = fastrand::Rng::with_seed(1);
    let mut term = || {
        let (column, values): (_, &[&str]) = match random.u8(..7) {
            0 => ("n", &["0", "250", "499", "100000", "250.5"]),
            1 | 2 => ("x", &["0.0", "-0.0", "-9.7", "5.1", "100", "'NaN'::DOUBLE"]),
            3 => ("s", &["'k1100'", "'z'", "'é1260'", "''"]),
            4 => ("d", &["3", "12.05", "29"]),
            5 => ("gap", &["0", "2", "NULL"]),
            _ => ("day", &["1", "2"]),
        };
        let [a, b] = [(); 2].map(|()| random.choice(values).unwrap());
        match random.u8(..12) {
            0 => format!("{column} IS NULL"),
            1 => format!("{column} BETWEEN {a} AND {b}"),
            2 => format!("{column} IN ({a}, {b}, {a}, {b})"),
            3 => random.choice(["b", "NOT b", "s LIKE 'é12%'", "s LIKE '_11%'"]).unwrap().to_owned(),
            _ => format!("{column} {} {a}", random.choice(["=", "<>", "<", "<=", ">", ">="]).unwrap()),
        }
    };
    for round in 0..60 {
        let [a, b, c] = [(); 3].map(|()| term());
        let shapes =
            [a.clone(), format!("{a} AND {b}"), format!("{a} OR ({b} AND {c})"), format!("NOT ({a} OR {b})")];
        let query = |table| format!("SELECT count(*), sum(n) FROM {table} WHERE {}", shapes[round % 4]);
        let expected = scratch.rows(&query("whole")).await;
        assert_eq!(scratch.rows(&query("'__TMP__/log'")).await, expected, "{}", shapes[round % 4]);
    }
}
