//! Generates docs/functions.md from each function's documentation, running every example.

use std::fmt::Write;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::util::pretty::pretty_format_batches;

use crate::Engine;
use crate::display::summarize;
use crate::functions::{FunctionDoc, Section, docs};

const PAGE: &str = "docs/functions.md";

const SECTIONS: &[(Section, &str)] = &[
    (Section::Reading, "Reading"),
    (Section::Exploring, "Exploring"),
    (Section::Features, "Features"),
    (Section::Vectors, "Vectors"),
    (Section::Preparing, "Preparing"),
    (Section::Training, "Training"),
    (Section::Unsupervised, "Segments, topics and recommendations"),
    (Section::Metrics, "Metrics"),
    (Section::Inspecting, "Inspecting"),
    (Section::Charts, "Charts"),
];

fn readable(batch: &RecordBatch) -> RecordBatch {
    let schema = batch.schema();
    let columns = schema.fields().iter().zip(batch.columns()).map(|(field, column)| {
        (field.name(), summarize(column, usize::MAX).unwrap().unwrap_or(column.clone()))
    });
    RecordBatch::try_from_iter(columns).unwrap()
}

async fn entry(doc: &FunctionDoc) -> String {
    let FunctionDoc { name, syntax, description, options, example, .. } = doc;
    let mut text = format!("\n### {name}\n\n`{syntax}`\n\n{description}\n");
    if !options.is_empty() {
        text.push_str("\n| option | default | meaning |\n| --- | --- | --- |\n");
    }
    for option in *options {
        writeln!(text, "| `{}` | {} | {} |", option.name, option.default, option.meaning.replace('|', "\\|"))
            .unwrap();
    }
    let engine = Engine::builder().threads(1).on_warning(|_| ()).build().unwrap();
    let batches =
        engine.query(example).await.unwrap_or_else(|error| panic!("the example of {name}: {error}"));
    let result = pretty_format_batches(&batches.iter().map(readable).collect::<Vec<_>>()).unwrap();
    text + &format!("\n```sql\n{}\n```\n\n```text\n{result}\n```\n", example.trim_end())
}

#[tokio::test(flavor = "multi_thread")]
async fn the_reference_is_current() {
    let mut index = "# Functions\n\n<!-- Generated from the code: UPDATE_DOCS=1 cargo test --lib -->\n\n\
        `cols` is a [column list](features.md#column-lists). `options` is a struct, always last, such as `{buckets: 1024}`.\n\n"
        .to_owned();
    let mut entries = String::new();
    for (section, title) in SECTIONS {
        let docs: Vec<_> = docs().into_iter().filter(|doc| doc.section == *section).collect();
        let links: Vec<_> = docs.iter().map(|doc| format!("[{0}](#{0})", doc.name)).collect();
        writeln!(index, "- {title}: {}", links.join(", ")).unwrap();
        write!(entries, "\n## {title}\n").unwrap();
        for doc in docs {
            entries += &entry(doc).await;
        }
    }
    let page = index + &entries;
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(PAGE, &page).unwrap();
    }
    let stored = std::fs::read_to_string(PAGE).unwrap();
    let change = page.lines().zip(stored.lines()).find(|(new, old)| new != old);
    assert!(page == stored, "{PAGE} is out of date at {change:?}; run UPDATE_DOCS=1 cargo test --lib");
}
