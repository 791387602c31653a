//! Looks at many files side by side, where each look waits for a network.

use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::common::Result;

use super::input_file::InputFile;

/// Each thread mostly waits, but holds a sample of a file.
pub(super) const THREADS: usize = 32;

/// What `look` gives for each file, in order, or the error of the first that fails. Local files take turns.
pub fn map_files<T: Send>(
    files: &[InputFile],
    look: impl Fn(&InputFile) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    map_side_by_side(files, files.iter().filter(|file| file.needs_requests()).count(), look)
}

/// The same for any files or folders, of which `remote` need requests.
pub fn map_side_by_side<F: Sync, T: Send>(
    files: &[F],
    remote: usize,
    look: impl Fn(&F) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    if remote < 2 {
        return files.iter().map(look).collect();
    }
    let next = AtomicUsize::new(0);
    let work = || {
        let mut outcomes = Vec::new();
        while let (index, Some(file)) = {
            let index = next.fetch_add(1, Ordering::Relaxed);
            (index, files.get(index))
        } {
            outcomes.push((index, look(file).inspect_err(|_| next.store(files.len(), Ordering::Relaxed))));
        }
        outcomes
    };
    let mut outcomes = std::thread::scope(|scope| {
        let start = |_| std::thread::Builder::new().spawn_scoped(scope, work).ok();
        let threads: Vec<_> = (1..remote.min(THREADS)).filter_map(start).collect();
        let mut outcomes = work();
        for thread in threads {
            outcomes.extend(thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        }
        outcomes
    });
    outcomes.sort_by_key(|(index, _)| *index);
    outcomes.into_iter().map(|(_, outcome)| outcome).collect()
}
