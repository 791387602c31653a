//! The text of the progress line.

use std::time::Duration;

use crate::charts::numbers::grouped;
use crate::monitor::Progress;

pub fn line(progress: Progress, elapsed: Duration) -> String {
    let mut facts = vec![format!("{:.1} s", elapsed.as_secs_f64())];
    let Progress { bytes_read, bytes_expected, rows_read, training, .. } = progress;
    if bytes_read > 0 && bytes_read <= bytes_expected {
        let share = 100 * bytes_read / bytes_expected;
        facts.push(format!("{} of {} ({share}%)", bytes(bytes_read), bytes(bytes_expected)));
    } else if bytes_read > 0 {
        facts.push(bytes(bytes_read));
    }
    if rows_read > 0 {
        facts.push(counted(rows_read, "row"));
    }
    facts.extend(training.map(|(iteration, loss)| format!("iteration {iteration}, loss {loss:.6}")));
    facts.join(" | ")
}

fn bytes(count: u64) -> String {
    match count as f64 {
        count if count >= 1e9 => format!("{:.2} GB", count / 1e9),
        count => format!("{:.1} MB", count / 1e6),
    }
}

/// Such as `1 row` or `12,000 rows`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(count.to_string()), if count == 1 { "" } else { "s" })
}
