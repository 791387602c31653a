//! The kernel's default engine, with errors that name the damaged file of a log.

use std::sync::Arc;

use datafusion::common::{DataFusionError, Result, exec_datafusion_err};
use delta_kernel::schema::SchemaRef;
use delta_kernel::{
    Engine, EngineData, EvaluationHandler, FileDataReadResultIterator as Batches, FileMeta, FileSize,
    FilteredEngineData, JsonHandler, KernelError, KernelResult, KernelResultIterator,
    KernelResultIteratorStatic, ParquetFooter, ParquetHandler, PredicateRef, StorageHandler,
};
use delta_kernel_default_engine::DefaultEngineBuilder;
use delta_kernel_default_engine::executor::TaskExecutor;
use foldhash::HashSet;
use futures::future::BoxFuture;
use futures::{FutureExt, TryFutureExt};
use object_store::path::Path;
use object_store::prefix::PrefixStore;
use parking_lot::Mutex;
use percent_encoding::percent_decode_str;
use tokio::runtime::{EnterGuard, Handle};
use url::Url;

use crate::read::files::{InputFile, StoredFolder};
use crate::read::lake::Folder;
use crate::read::panics::catching_panics;
use crate::read::parquet;
use crate::read::request::Request;
use crate::storage::{Object, ObjectPath, background, redacted};

/// The way to a table's files.
#[derive(Clone)]
pub struct TableEngine(Arc<Shared>);

struct Shared {
    engine: Box<dyn Engine>,
    url: Url,
    folder: Folder,
    /// The path as it was typed, which starts the names of the files.
    shown: String,
    request: Request,
    checked_checkpoints: Mutex<HashSet<Url>>,
}

impl TableEngine {
    pub fn new(path: &str, request: &Request) -> Result<Self> {
        let StoredFolder { mut store, mut url } =
            StoredFolder::at(path, request.client_folder.as_deref(), &request.stores)?;
        // The kernel decodes a listed path twice, so a folder with % in its name is shown to it as a store's root.
        if url.path().contains("%25") {
            store = Arc::new(PrefixStore::new(store, Path::from_url_path(url.path())?));
            url.set_path("/");
        }
        let executor = Arc::new(OnCaller(background()?.handle().clone()));
        Ok(Self(Arc::new(Shared {
            engine: Box::new(DefaultEngineBuilder::new(store).with_task_executor(executor).build()),
            url,
            folder: Folder::at(path, request)?,
            shown: redacted(path.trim_end_matches('/')),
            request: request.clone(),
            checked_checkpoints: Mutex::default(),
        })))
    }

    pub fn url(&self) -> &Url {
        &self.0.url
    }

    pub fn shown(&self) -> &str {
        &self.0.shown
    }

    /// Calls the kernel on a thread of its own, since it blocks, which a thread of a runtime must not.
    pub fn run<T: Send>(&self, work: impl FnOnce() -> KernelResult<T> + Send) -> KernelResult<T> {
        std::thread::scope(|scope| {
            let thread = std::thread::Builder::new().spawn_scoped(scope, || decoding(work))?;
            thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    }

    /// The file that the log names by `url`. It is not touched.
    pub fn file(&self, url: &Url, size: u64) -> Result<InputFile> {
        let decoded = |text| percent_decode_str(text).decode_utf8_lossy();
        let (whole, root) = (decoded(url.as_str()), decoded(self.0.url.as_str()));
        let failed = |problem: &dyn std::fmt::Display| {
            exec_datafusion_err!("the log of '{}' names '{}': {problem}", self.0.shown, redacted(&whole))
        };
        let (name, place) = match whole.strip_prefix(&*root) {
            Some(relative) => (format!("{}/{relative}", self.0.shown), self.0.folder.child(relative)),
            // A shallow clone names the files of its source. A log may not send us to this machine or the web.
            None => match (ObjectPath::parse(&whole, &self.0.request.stores), url.to_file_path()) {
                (Some(path), _) if !url.scheme().starts_with("http") => {
                    (redacted(&whole), path.map(Folder::Remote))
                }
                (None, Ok(path)) if !self.0.folder.is_remote() => {
                    (path.display().to_string(), Ok(Folder::Local(path)))
                }
                _ => return Err(failed(&"it lies in another kind of store; make a deep clone of the table")),
            },
        };
        Ok(match place.map_err(|error| failed(&error))? {
            Folder::Local(path) => InputFile::unopened(name, path, size),
            Folder::Remote(path) => InputFile::unfetched(Object::unchanging(path, size)),
        })
    }

    /// Refuses the sizes in a checkpoint that the kernel would allocate unchecked.
    fn check_checkpoint(&self, file: &FileMeta) -> KernelResult<()> {
        if self.0.checked_checkpoints.lock().insert(file.location.clone()) {
            self.file(&file.location, file.size).and_then(|file| parquet::check(&file)).map_err(ours)?;
        }
        Ok(())
    }

    fn damaged(&self, file: &FileMeta, cause: impl std::fmt::Display) -> KernelError {
        let problem = format!("the Delta log is cut off or damaged ({cause}); restore the file");
        ours(self.file(&file.location, file.size).map_or_else(|error| error, |file| file.unreadable(problem)))
    }

    /// Reads `files` together. After an error it reads them apart, to find the one that caused it.
    fn naming_files(
        &self,
        files: &[FileMeta],
        read: impl Fn(&[FileMeta]) -> KernelResult<Batches> + Send + 'static,
    ) -> KernelResult<Batches> {
        if let Some(empty) = files.iter().find(|file| file.size == 0) {
            return Err(self.damaged(empty, "it is empty"));
        }
        let (table, files, mut batches) = (self.clone(), files.to_vec(), read(files)?);
        let find_cause = move |error: KernelError| {
            let fault = |file: &FileMeta| {
                let read_alone = || read(std::slice::from_ref(file))?.try_for_each(|batch| batch.map(drop));
                decoding(read_alone).err().map(|cause| table.damaged(file, cause))
            };
            match error {
                KernelError::ObjectStore(_) | KernelError::FileNotFound(_) => error,
                _ => files.iter().find_map(fault).unwrap_or(error),
            }
        };
        let next = move || decoding(|| batches.next().transpose()).map_err(&find_cause).transpose();
        Ok(Box::new(std::iter::from_fn(next)))
    }
}

fn decoding<T>(work: impl FnOnce() -> KernelResult<T>) -> KernelResult<T> {
    catching_panics(work).unwrap_or_else(|| Err(KernelError::generic("it cannot be decoded")))
}

/// Carries one of our errors through the kernel.
pub fn ours(error: DataFusionError) -> KernelError {
    KernelError::GenericError { source: error.into() }
}

fn read_only<T>() -> KernelResult<T> {
    Err(KernelError::unsupported("writing to a Delta table"))
}

impl Engine for TableEngine {
    fn evaluation_handler(&self) -> Arc<dyn EvaluationHandler> {
        self.0.engine.evaluation_handler()
    }

    fn storage_handler(&self) -> Arc<dyn StorageHandler> {
        self.0.engine.storage_handler()
    }

    fn json_handler(&self) -> Arc<dyn JsonHandler> {
        Arc::new(self.clone())
    }

    fn parquet_handler(&self) -> Arc<dyn ParquetHandler> {
        Arc::new(self.clone())
    }
}

impl JsonHandler for TableEngine {
    fn parse_json(&self, texts: Box<dyn EngineData>, schema: SchemaRef) -> KernelResult<Box<dyn EngineData>> {
        self.0.engine.json_handler().parse_json(texts, schema)
    }

    fn read_json_files(
        &self,
        files: &[FileMeta],
        schema: SchemaRef,
        predicate: Option<PredicateRef>,
    ) -> KernelResult<Batches> {
        let handler = self.0.engine.json_handler();
        self.naming_files(files, move |files| {
            handler.read_json_files(files, Arc::clone(&schema), predicate.clone())
        })
    }

    fn write_json_file(
        &self,
        _: &Url,
        _: KernelResultIterator<'_, FilteredEngineData>,
        _: bool,
    ) -> KernelResult<FileSize> {
        read_only()
    }
}

impl ParquetHandler for TableEngine {
    fn read_parquet_files(
        &self,
        files: &[FileMeta],
        schema: SchemaRef,
        predicate: Option<PredicateRef>,
    ) -> KernelResult<Batches> {
        files.iter().try_for_each(|file| self.check_checkpoint(file))?;
        let handler = self.0.engine.parquet_handler();
        self.naming_files(files, move |files| {
            handler.read_parquet_files(files, Arc::clone(&schema), predicate.clone())
        })
    }

    fn read_parquet_footer(&self, file: &FileMeta) -> KernelResult<ParquetFooter> {
        self.check_checkpoint(file)?;
        decoding(|| self.0.engine.parquet_handler().read_parquet_footer(file))
            .map_err(|cause| self.damaged(file, cause))
    }

    fn write_parquet_file(
        &self,
        _: Url,
        _: KernelResultIteratorStatic<Box<dyn EngineData>>,
    ) -> KernelResult<FileSize> {
        read_only()
    }
}

/// Decodes on the thread that calls the kernel, where a panic can be caught.
#[derive(Debug)]
struct OnCaller(Handle);

impl TaskExecutor for OnCaller {
    type Guard<'a> = EnterGuard<'a>;

    fn block_on<T: Future<Output: Send + 'static> + Send + 'static>(&self, task: T) -> T::Output {
        self.0.block_on(task)
    }

    fn spawn<F: Future<Output = ()> + Send + 'static>(&self, task: F) {
        self.0.spawn(task);
    }

    fn spawn_blocking<T, R>(&self, task: T) -> BoxFuture<'_, KernelResult<R>>
    where
        T: FnOnce() -> R + Send + 'static,
        R: Send + 'static,
    {
        self.0.spawn_blocking(task).map_err(KernelError::join_failure).boxed()
    }

    fn enter(&self) -> EnterGuard<'_> {
        self.0.enter()
    }
}
