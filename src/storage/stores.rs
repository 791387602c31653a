//! Which store serves a URL.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::{fmt, io};

use datafusion::execution::object_store::ObjectStoreRegistry;
use datafusion::prelude::SessionContext;
use object_store::ObjectStore;
use parking_lot::Mutex;
use url::Url;

use super::background_store::BackgroundStore;
use super::clients;
use super::errors::Service;

pub type Store = Arc<dyn ObjectStore>;

/// The stores that a program has registered on its context, and then those that the environment describes.
#[derive(Clone, Default)]
pub struct Stores(Option<Arc<dyn ObjectStoreRegistry>>);

impl Stores {
    /// It sees what is registered later, too.
    pub fn of(ctx: &SessionContext) -> Self {
        Self(Some(Arc::clone(&ctx.runtime_env().object_store_registry)))
    }

    pub(super) fn registered(&self, scheme: &str, authority: &str) -> Option<Store> {
        let find =
            |scheme| self.0.as_ref()?.get_store(&Url::parse(&format!("{scheme}://{authority}")).ok()?).ok();
        let store = find(scheme).or_else(|| find(usual_scheme(scheme)))?;
        Some(BackgroundStore::around(store, Service::of(usual_scheme(scheme))))
    }

    pub(super) fn bucket(&self, scheme: &str, bucket: &str) -> io::Result<Store> {
        // By process too, since a forked child cannot use its parent's connections.
        static CLIENTS: Mutex<BTreeMap<(u32, String), Store>> = Mutex::new(BTreeMap::new());
        if let Some(store) = self.registered(scheme, bucket) {
            return Ok(store);
        }
        let (mut known, name) =
            (CLIENTS.lock(), (std::process::id(), format!("{}://{bucket}", usual_scheme(scheme))));
        if !known.contains_key(&name) {
            let client = clients::connect(usual_scheme(scheme), bucket)?;
            known.insert(name.clone(), BackgroundStore::around(client, Service::of(usual_scheme(scheme))));
        }
        Ok(Arc::clone(&known[&name]))
    }
}

/// Hadoop and fsspec have names of their own for the same services.
pub(super) fn usual_scheme(scheme: &str) -> &str {
    match scheme {
        "s3a" => "s3",
        "gcs" => "gs",
        "azure" | "abfs" | "abfss" | "wasb" | "wasbs" => "az",
        other => other,
    }
}

impl fmt::Debug for Stores {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Stores").finish_non_exhaustive()
    }
}
