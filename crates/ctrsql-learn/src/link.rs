//! The logistic link between log odds and probabilities.

/// The probability that has these log odds.
#[inline(always)]
pub fn sigmoid(margin: f64) -> f64 {
    1.0 / (1.0 + (-margin).exp())
}

/// The log odds of a rate, which may be 0 or 1.
pub fn log_odds(rate: f64) -> f64 {
    const CLIP: f64 = 1e-15;
    let rate = rate.clamp(CLIP, 1.0 - CLIP);
    (rate / (1.0 - rate)).ln()
}
