//! A folder as an `ObjectStore`, for the libraries that read through one. Any runtime can call it.

use std::fmt;
use std::sync::Arc;

use datafusion::common::{Result, exec_datafusion_err};
use object_store::ObjectStore;
use object_store::local::LocalFileSystem;
use url::Url;

use crate::storage::{ObjectPath, Stores, local_path, redacted};

/// A folder, local or not.
#[derive(Clone, Debug)]
pub struct StoredFolder {
    pub store: Arc<dyn ObjectStore>,
    /// It ends with a slash, and holds no secret.
    pub url: Url,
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
            return Ok(Self { store, url });
        }
        let path =
            local_path(typed).and_then(|path| folder.unwrap_or(".".as_ref()).join(path).canonicalize());
        let url = Url::from_directory_path(path.map_err(|error| failed(&error))?);
        let url = url.map_err(|()| failed(&"it is not a valid path"))?;
        Ok(Self { store: Arc::new(LocalFileSystem::new()), url })
    }
}
