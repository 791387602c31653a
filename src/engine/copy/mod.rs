//! `COPY ... TO`. It writes out of readers' sight and then publishes, so its target changes whole or not at all.

mod file_writer;
mod folder;
mod json_keys;
mod keys;
mod lake_tables;
mod mode;
mod partitioner;
mod picture;
mod staging;
mod target;

use std::fmt::Display;

use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::common::{DataFusionError, Result, exec_datafusion_err, plan_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::logical_expr::dml::CopyTo;
use datafusion::sql::parser::{CopyToStatement, Statement};
use datafusion::sql::sqlparser::ast::Value;

use super::execution::count_written;
use crate::charts::is_chart;
use crate::dialect::message::{is_disk_full, user_message};
use crate::dialect::types::holds;
use crate::monitor::Watch;
use crate::storage::{Stores, redacted};
use crate::values::{is_fitted, is_vector};
use file_writer::url_of;
use mode::{Mode, format_of};
use staging::Staging;
use target::Target;

/// DataFusion plans no format that it cannot write, so a picture is planned as JSON with this option.
const PICTURE: &str = "ctrsql.picture";

/// Readies a `COPY` for DataFusion's planner, and leaves other statements alone.
pub fn prepare(statement: &mut Statement) -> Result<()> {
    match statement {
        Statement::CopyTo(copy) => return choose_format(copy),
        Statement::Explain(explain) => {
            if let Statement::CopyTo(copy) = &mut *explain.statement {
                // DataFusion plans the whole of this one, and knows no mode.
                copy.options.retain(|(key, _)| !key.eq_ignore_ascii_case("mode"));
            }
        }
        _ => {}
    }
    Ok(())
}

/// Settles the format and compression from `STORED AS` and the target's name.
fn choose_format(copy: &mut CopyToStatement) -> Result<()> {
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
                redacted(asked.as_ref().unwrap_or(&copy.target))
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
pub async fn run(state: &SessionState, mut copy: CopyTo, stores: &Stores, watch: &Watch) -> Result<u64> {
    let typed = copy.output_url.clone();
    let failed = |error| cannot_write(&typed, error);
    let target = Target::named(&typed, stores).map_err(failed)?;
    if copy.options.contains_key(PICTURE) {
        return picture::write(state, copy, target, watch).await.map(|()| 1);
    }
    check_columns(copy.input.schema().as_arrow(), &copy.file_type.get_ext())?;
    if copy.file_type.get_ext() == "json" {
        copy.input = json_keys::with_text_keys(copy.input)?;
    }
    let mode = Mode::named(copy.options.remove("format.mode").as_deref())?;
    if mode == Mode::OverwritePartitions && copy.partition_by.is_empty() {
        return plan_err!(
            "COPY: mode 'overwrite_partitions' needs PARTITIONED BY; to replace all, use 'overwrite'"
        );
    }
    let is_file = matches!(&target, Target::Local(path) if path.exists()) || format_of(&typed).is_some();
    let is_folder = typed.ends_with(std::path::is_separator)
        || !copy.partition_by.is_empty()
        || (mode != Mode::Create && !is_file)
        || target.is_folder().map_err(failed)?;
    if is_folder {
        return folder::write(state, copy, target, mode, watch).await;
    }
    if mode == Mode::Append {
        return Err(cannot_write(
            &typed,
            "mode 'append' adds files to a folder, not rows to a file; end the path with /",
        ));
    }
    let staging = Staging::new(target, watch).map_err(failed)?;
    copy.output_url = url_of(&staging.temporary)?;
    copy.options.insert("single_file_output".to_owned(), "true".to_owned());
    let rows = count_written(state, LogicalPlan::Copy(copy))
        .await
        .map_err(|error| explain_failure(&typed, error))?;
    staging.publish().map_err(failed)?;
    Ok(rows)
}

fn cannot_write(target: &str, reason: impl Display) -> DataFusionError {
    exec_datafusion_err!("COPY cannot write '{}': {reason}", redacted(target))
}

/// Rewords the errors of DataFusion's writers, and passes on those of the query.
fn explain_failure(target: &str, error: DataFusionError) -> DataFusionError {
    if is_disk_full(&error) {
        cannot_write(target, "the disk is full; free some space, or write to another disk")
    } else if user_message(&error).starts_with("Error encountered while finalizing writes") {
        // DataFusion drops the cause, and warns of partial results, which never reach the target.
        cannot_write(target, "the write failed and nothing was changed; check whether the disk is full")
    } else {
        error
    }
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
