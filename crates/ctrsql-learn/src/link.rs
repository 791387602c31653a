//! The links between a model's sums and probabilities.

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

/// Turns scores into probabilities, in proportion to their exponentials. Returns the log loss of `class`.
#[inline(always)]
pub fn softmax(scores: &mut [f64], class: usize) -> f64 {
    let most = scores.iter().fold(f64::NEG_INFINITY, |most, &score| if score > most { score } else { most });
    let (shortfall, mut total) = (most - scores[class], 0.0);
    for score in scores.iter_mut() {
        *score = (*score - most).exp();
        total += *score;
    }
    let inverse = total.recip();
    scores.iter_mut().for_each(|score| *score *= inverse);
    shortfall + total.ln()
}
