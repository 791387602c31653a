//! What a column's name says about it. A name only ever tips a choice that the values leave open.

/// Last words of names of identifiers and codes.
const CODE_WORDS: &[&str] = &[
    "id", "code", "zip", "zipcode", "postcode", "key", "ip", "uid", "uuid", "guid", "sku", "type", "category",
];
/// Whole names of row numbers, as pandas, R and databases write them.
const ROW_NAMES: &[&str] =
    &["", "id", "index", "idx", "row", "rowid", "row id", "row number", "unnamed 0", "index level 0"];
const TIME_WORDS: &[&str] = &[
    "time",
    "timestamp",
    "ts",
    "date",
    "datetime",
    "dt",
    "day",
    "hour",
    "epoch",
    "at",
    "created",
    "updated",
    "ms",
    "unix",
];

/// The words of `snake_case`, `camelCase` or spaced names, in lower case.
fn words(name: &str) -> Vec<String> {
    let (mut spaced, mut after_lower) = (String::new(), false);
    for letter in name.chars() {
        spaced.extend((after_lower && letter.is_uppercase()).then_some(' '));
        spaced.extend(letter.to_lowercase());
        after_lower = letter.is_lowercase();
    }
    spaced
        .split(|letter: char| !letter.is_alphanumeric())
        .filter(|word| !word.is_empty())
        .map(str::to_owned)
        .collect()
}

pub fn is_code_name(name: &str) -> bool {
    words(name).last().is_some_and(|last| CODE_WORDS.contains(&last.as_str()))
}

pub fn is_row_name(name: &str) -> bool {
    ROW_NAMES.contains(&words(name).join(" ").as_str())
}

pub fn is_time_name(name: &str) -> bool {
    words(name).iter().any(|word| TIME_WORDS.contains(&word.as_str())) && !is_code_name(name)
}
