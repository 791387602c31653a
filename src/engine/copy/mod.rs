//! `COPY ... TO`, which writes beside its target and then renames, so a file is replaced whole or not at all.

mod bucket;
mod picture;
mod staging;

use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::common::{Result, exec_datafusion_err, plan_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::logical_expr::dml::CopyTo;
use datafusion::sql::parser::CopyToStatement;
use datafusion::sql::sqlparser::ast::Value;
use url::Url;

use super::execution::count_written;
use crate::charts::is_chart;
use crate::dialect::message::{is_disk_full, user_message};
use crate::dialect::types::holds;
use crate::storage::redacted;
use crate::values::{is_fitted, is_vector};
use staging::Target;

/// DataFusion plans no format that it cannot write, so a picture is planned as JSON with this option.
const PICTURE: &str = "ctrsql.picture";

/// Settles the format and compression from `STORED AS` and the target's name.
pub fn choose_format(copy: &mut CopyToStatement) -> Result<()> {
    let name = copy.target.to_lowercase();
    let mut extensions = name.trim_end_matches('/').rsplit('.').peekable();
    let codecs = [("gz", "gzip"), ("bz2", "bzip2"), ("xz", "xz"), ("zst", "zstd")];
    let codec = codecs.iter().find(|(extension, _)| extensions.next_if_eq(extension).is_some());
    let asked = copy.stored_as.as_ref().map(|format| format.to_lowercase());
    let format = asked.as_deref().or(extensions.next().filter(|_| name.contains('.'))).unwrap_or_default();
    let stored_as = match format {
        "parquet" | "arrow" | "csv" | "json" => format,
        "tsv" => "csv",
        "ndjson" | "jsonl" => "json",
        "svg" if codec.is_some() || !copy.options.is_empty() || !copy.partitioned_by.is_empty() => {
            return plan_err!(
                "COPY writes a picture as one plain file; remove the compression, OPTIONS or PARTITIONED BY"
            );
        }
        "svg" => "json",
        _ => {
            return plan_err!(
                "COPY does not know the format of '{}'; end the name in .parquet, .csv, .tsv, .json or .svg, \
                 or add STORED AS PARQUET, CSV or JSON",
                asked.as_ref().unwrap_or(&copy.target)
            );
        }
    };
    let mut default = |option: &str, value: &str| {
        if !copy.options.iter().any(|(key, _)| key.to_lowercase().trim_start_matches("format.") == option) {
            copy.options.push((option.to_owned(), Value::SingleQuotedString(value.to_owned())));
        }
    };
    match format {
        "tsv" => default("delimiter", "\t"),
        "svg" => default(PICTURE, "svg"),
        _ => {}
    }
    if let ("csv" | "json", Some((_, codec))) = (stored_as, codec) {
        default("compression", codec);
    }
    copy.stored_as = Some(stored_as.to_owned());
    Ok(())
}

/// Returns how many rows were written.
pub async fn run(state: &SessionState, mut copy: CopyTo) -> Result<u64> {
    if copy.options.contains_key(PICTURE) {
        return picture::write(state, copy).await.map(|()| 1);
    }
    check_columns(copy.input.schema().as_arrow(), &copy.file_type.get_ext())?;
    let Some(target) = Target::named(&copy.output_url) else {
        return count_written(state, LogicalPlan::Copy(copy)).await;
    };
    let shown = redacted(&copy.output_url);
    let cannot_write = |reason: String| exec_datafusion_err!("COPY cannot write '{shown}': {reason}");
    let is_folder = shown.ends_with(std::path::is_separator)
        || matches!(&target, Ok(Target::Local(path)) if path.is_dir())
        || !copy.partition_by.is_empty()
        || copy.options.get("single_file_output").is_some_and(|single| single == "false");
    let staging = target.and_then(|target| target.stage(is_folder));
    let staging = staging.map_err(|error| cannot_write(error.to_string()))?;

    // A URL, since DataFusion would take `[` or `*` in a path for a pattern.
    let url = if is_folder {
        Url::from_directory_path(&staging.temporary)
    } else {
        Url::from_file_path(&staging.temporary)
    };
    copy.output_url = url.map_err(|()| cannot_write("it is not a valid path".to_owned()))?.into();
    copy.options.insert("single_file_output".to_owned(), (!is_folder).to_string());
    let rows = count_written(state, LogicalPlan::Copy(copy)).await.map_err(|error| {
        if is_disk_full(&error) {
            cannot_write("the disk is full; free some space, or write to another disk".to_owned())
        } else if user_message(&error).starts_with("Error encountered while finalizing writes") {
            // DataFusion drops the cause, and warns of partial results, which never reach the target.
            cannot_write(
                "the write failed and nothing was changed; check whether the disk is full".to_owned(),
            )
        } else {
            error
        }
    })?;
    staging.publish().map_err(|error| cannot_write(error.to_string()))?;
    Ok(rows)
}

fn check_columns(schema: &Schema, format: &str) -> Result<()> {
    for field in schema.fields().iter().filter(|_| format != "parquet") {
        let data_type = field.data_type();
        let content = match data_type {
            _ if holds(data_type, is_chart) => "a chart",
            _ if holds(data_type, is_vector) => "vectors",
            _ if holds(data_type, is_fitted) => "a model or encoder",
            DataType::Dictionary(..) => continue,
            _ if format == "csv" && data_type.is_nested() => "lists or structs",
            _ => continue,
        };
        return plan_err!(
            "COPY: the column {} holds {content}, which {} cannot keep; \
             copy to a .parquet{} file, or leave the column out",
            field.name(),
            format.to_uppercase(),
            if is_chart(data_type) { " or .svg" } else { "" }
        );
    }
    Ok(())
}
