//! Files and folders as an `ObjectStore`, for the libraries that read through one. Any runtime can call it.
#![allow(dead_code)]

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use datafusion::common::{Result, exec_datafusion_err};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, future};
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{
    CopyOptions, GetOptions, GetResult, GetResultPayload, ListResult, MultipartUpload, ObjectMeta,
    ObjectStore, PutMultipartOptions, PutOptions, PutPayload, PutResult, Result as StoreResult,
};
use url::Url;

use super::input_file::InputFile;
use crate::storage::{ObjectPath, Stores, local_path, redacted};

/// A folder, local or not.
#[derive(Clone, Debug)]
pub struct StoredFolder {
    pub store: Arc<dyn ObjectStore>,
    /// It ends with a slash, and holds no secret.
    pub url: Url,
    /// The same folder, within the store.
    pub path: Path,
}

impl StoredFolder {
    /// A relative path starts from `folder`, where that is not this process's own. A local folder must exist.
    pub fn at(typed: &str, folder: Option<&std::path::Path>, stores: &Stores) -> Result<Self> {
        let failed =
            |error: &dyn fmt::Display| exec_datafusion_err!("cannot open '{}': {error}", redacted(typed));
        if let Some(path) = ObjectPath::parse(typed, stores) {
            let path = path.map_err(|error| failed(&error))?;
            let (store, origin, key) = path.store();
            let mut url = Url::parse(&format!("{origin}/")).map_err(|error| failed(&error))?;
            if let Ok(mut segments) = url.path_segments_mut() {
                segments.pop_if_empty().extend(key.parts()).push("");
            }
            return Ok(Self { store, url, path: key.clone() });
        }
        let path =
            local_path(typed).and_then(|path| folder.unwrap_or(".".as_ref()).join(path).canonicalize());
        let url = Url::from_directory_path(path.map_err(|error| failed(&error))?);
        let url = url.map_err(|()| failed(&"it is not a valid path"))?;
        let path = Path::from_url_path(url.path()).map_err(|error| failed(&error))?;
        Ok(Self { store: Arc::new(LocalFileSystem::new()), url, path })
    }
}

/// Input files of any kind: on disk, copied from a pipe, or objects, with what has been fetched of them already.
#[derive(Debug)]
pub struct FileStore(Vec<InputFile>);

impl FileStore {
    pub fn new(files: Vec<InputFile>) -> Self {
        Self(files)
    }

    /// The file of this number. Its location means nothing to another store.
    pub fn meta(&self, number: usize) -> ObjectMeta {
        let (location, file) = (Path::from(number.to_string()), &self.0[number]);
        ObjectMeta {
            location,
            size: file.size,
            last_modified: Default::default(),
            e_tag: None,
            version: None,
        }
    }

    fn number(&self, key: &Path) -> StoreResult<usize> {
        key.as_ref().parse().ok().filter(|&number| number < self.0.len()).ok_or_else(unsupported)
    }
}

fn unsupported() -> object_store::Error {
    object_store::Error::NotSupported { source: "only the input files can be read".into() }
}

fn failed(error: impl std::error::Error + Send + Sync + 'static) -> object_store::Error {
    object_store::Error::Generic { store: "input", source: Box::new(error) }
}

#[async_trait]
impl ObjectStore for FileStore {
    async fn get_opts(&self, key: &Path, options: GetOptions) -> StoreResult<GetResult> {
        let number = self.number(key)?;
        let meta = self.meta(number);
        let range =
            options.range.map_or(Ok(0..meta.size), |range| range.as_range(meta.size)).map_err(failed)?;
        let bytes =
            self.0[number].fetch(if options.head { 0..0 } else { range.clone() }).await.map_err(failed)?;
        let payload = GetResultPayload::Stream(stream::iter([Ok(bytes)]).boxed());
        Ok(GetResult { payload, meta, range, attributes: Default::default() })
    }

    async fn get_ranges(&self, key: &Path, ranges: &[Range<u64>]) -> StoreResult<Vec<Bytes>> {
        self.0[self.number(key)?].fetch_ranges(ranges).await.map_err(failed)
    }

    fn list(&self, _: Option<&Path>) -> BoxStream<'static, StoreResult<ObjectMeta>> {
        stream::once(future::err(unsupported())).boxed()
    }

    async fn list_with_delimiter(&self, _: Option<&Path>) -> StoreResult<ListResult> {
        Err(unsupported())
    }

    async fn put_opts(&self, _: &Path, _: PutPayload, _: PutOptions) -> StoreResult<PutResult> {
        Err(unsupported())
    }

    async fn put_multipart_opts(
        &self,
        _: &Path,
        _: PutMultipartOptions,
    ) -> StoreResult<Box<dyn MultipartUpload>> {
        Err(unsupported())
    }

    fn delete_stream(
        &self,
        _: BoxStream<'static, StoreResult<Path>>,
    ) -> BoxStream<'static, StoreResult<Path>> {
        stream::once(future::err(unsupported())).boxed()
    }

    async fn copy_opts(&self, _: &Path, _: &Path, _: CopyOptions) -> StoreResult<()> {
        Err(unsupported())
    }
}

impl fmt::Display for FileStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("input files")
    }
}
