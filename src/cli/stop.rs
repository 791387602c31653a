//! The ways in which a run ends early.

/// Why a script ended early.
pub enum Stop {
    Failed(String),
    /// By Ctrl-C, which the shell survives. With the signal's number.
    Interrupted(u8),
    Killed(u8),
    Quit,
}
