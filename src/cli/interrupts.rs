//! Ctrl-C and requests to terminate, noted in a flag so that no Tokio worker needs to be free.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use super::stop::Stop;

pub struct Interrupts {
    signal: Arc<AtomicUsize>,
    is_idle: Arc<AtomicBool>,
}

impl Interrupts {
    pub fn catch() -> io::Result<Self> {
        let interrupts = Self { signal: Arc::default(), is_idle: Arc::default() };
        flag::register_conditional_default(SIGTERM, Arc::clone(&interrupts.is_idle))?;
        for signal in [SIGINT, SIGTERM] {
            flag::register_usize(signal, Arc::clone(&interrupts.signal), signal as usize)?;
        }
        Ok(interrupts)
    }

    /// Reports each signal once.
    pub fn check(&self) -> Result<(), Stop> {
        match self.signal.swap(0, Ordering::Relaxed) as i32 {
            0 => Ok(()),
            SIGINT => Err(Stop::Interrupted(SIGINT as u8)),
            signal => Err(Stop::Killed(signal as u8)),
        }
    }

    /// Runs `wait`, which checks no flag, so a request to terminate must take effect by itself.
    pub fn while_idle<T>(&self, wait: impl FnOnce() -> T) -> T {
        self.is_idle.store(true, Ordering::Relaxed);
        let outcome = wait();
        self.is_idle.store(false, Ordering::Relaxed);
        self.signal.store(0, Ordering::Relaxed);
        outcome
    }
}

/// Requests to reload. Only Unix has them.
#[cfg(feature = "serve")]
pub struct Hangups(Arc<AtomicBool>);

#[cfg(feature = "serve")]
impl Hangups {
    pub fn catch() -> io::Result<Self> {
        let hangups = Self(Arc::default());
        #[cfg(unix)]
        flag::register(signal_hook::consts::SIGHUP, Arc::clone(&hangups.0))?;
        Ok(hangups)
    }

    /// Whether one has come since the last call.
    pub fn take(&self) -> bool {
        self.0.swap(false, Ordering::Relaxed)
    }
}
