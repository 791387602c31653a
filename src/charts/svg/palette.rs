//! What tells series apart.

const COLOURS: [&str; 10] = [
    "#1f6fb4", "#e8710a", "#1a9470", "#cc3340", "#8659b8", "#8a5a44", "#d96fb4", "#667080", "#a8a316",
    "#22b2cc",
];

pub fn colour(series: usize) -> &'static str {
    COLOURS[series % COLOURS.len()]
}

/// Series that share a colour differ in this, which is from 0 to 3.
pub fn variant(series: usize) -> usize {
    series / COLOURS.len() % 4
}
