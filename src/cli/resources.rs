//! Parses `--threads` and `--memory-limit`, which several commands take.

use crate::engine::{MAX_THREADS, MIN_MEMORY_LIMIT};

pub fn threads(text: &str) -> Result<usize, String> {
    let threads = text.parse().ok().filter(|threads| (1..=MAX_THREADS).contains(threads));
    threads.ok_or_else(|| format!("expected a whole number from 1 to {MAX_THREADS}"))
}

pub fn memory_limit(text: &str) -> Result<usize, String> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let power = match unit.to_ascii_uppercase().as_str() {
        "" | "B" => Some(0),
        "K" | "KB" | "KIB" => Some(1),
        "M" | "MB" | "MIB" => Some(2),
        "G" | "GB" | "GIB" => Some(3),
        "T" | "TB" | "TIB" => Some(4),
        _ => None,
    };
    let bytes =
        power.zip(number.trim().parse::<f64>().ok()).map(|(power, number)| number * 1024f64.powi(power));
    match bytes.filter(|bytes| *bytes < isize::MAX as f64) {
        Some(bytes) if bytes >= MIN_MEMORY_LIMIT as f64 => Ok(bytes as usize),
        Some(_) => Err("the minimum is 1M; give a size with its unit, such as 512M or 2G".to_owned()),
        None => Err("expected a size such as 512M or 2G".to_owned()),
    }
}
