//! A store that can be called from any runtime or none, and whose errors hold no secret.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use futures::stream::{self, BoxStream};
use futures::{FutureExt, StreamExt, TryStreamExt};
use object_store::path::Path;
use object_store::{
    CopyOptions, Error, GetOptions, GetResult, GetResultPayload, ListResult, MultipartUpload, ObjectMeta,
    ObjectStore, PutMultipartOptions, PutOptions, PutPayload, PutResult, Result, UploadPart,
};
use tokio::sync::mpsc;

use super::errors::Service;
use super::runtime::{StopOnDrop, background, not_made};
use super::stores::Store;

pub struct BackgroundStore {
    client: Store,
    service: Service,
}

impl BackgroundStore {
    pub fn around(client: Store, service: Service) -> Store {
        Arc::new(Self { client, service })
    }
}

/// Runs `request` in the background. A busy thread of the caller's would otherwise make it time out.
async fn run<T: Send + 'static>(
    service: Service,
    request: impl Future<Output = Result<T>> + Send + 'static,
) -> Result<T> {
    let failed = |error: std::io::Error| Error::Generic { store: service.name, source: error.into() };
    let task = background().map_err(failed)?.spawn(request);
    let _stop = StopOnDrop(task.abort_handle());
    task.await.map_err(|_| failed(not_made()))?.map_err(|error| service.explain(error))
}

/// The same for a stream, which runs one step ahead of its reader.
fn run_stream<T: Send + 'static>(
    service: Service,
    mut items: BoxStream<'static, Result<T>>,
) -> BoxStream<'static, Result<T>> {
    /// Items that are ready pass between the runtimes together, up to about a page of a listing.
    const ITEMS_AT_ONCE: usize = 1000;
    let (sender, mut receiver) = mpsc::channel(1);
    let pump = run(service, async move {
        let mut chunks = items.by_ref().ready_chunks(ITEMS_AT_ONCE);
        while let Ok(permit) = sender.reserve().await
            && let Some(chunk) = chunks.next().await
        {
            permit.send(chunk);
        }
        Ok(())
    });
    let failure = pump.into_stream().filter_map(async |ended| ended.err().map(Err));
    let received = stream::poll_fn(move |context| receiver.poll_recv(context)).flat_map(stream::iter);
    stream::select(received.map_err(move |error| service.explain(error)), failure).boxed()
}

#[async_trait]
impl ObjectStore for BackgroundStore {
    async fn put_opts(&self, key: &Path, bytes: PutPayload, options: PutOptions) -> Result<PutResult> {
        let (client, key) = (Arc::clone(&self.client), key.clone());
        run(self.service, async move { client.put_opts(&key, bytes, options).await }).await
    }

    async fn put_multipart_opts(
        &self,
        key: &Path,
        options: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        let (client, key) = (Arc::clone(&self.client), key.clone());
        let parts = run(self.service, async move { client.put_multipart_opts(&key, options).await }).await?;
        Ok(Box::new(Parts(parts, self.service)))
    }

    async fn get_opts(&self, key: &Path, options: GetOptions) -> Result<GetResult> {
        let (client, key) = (Arc::clone(&self.client), key.clone());
        let mut found = run(self.service, async move { client.get_opts(&key, options).await }).await?;
        if let GetResultPayload::Stream(body) = found.payload {
            found.payload = GetResultPayload::Stream(run_stream(self.service, body));
        }
        Ok(found)
    }

    fn delete_stream(&self, keys: BoxStream<'static, Result<Path>>) -> BoxStream<'static, Result<Path>> {
        run_stream(self.service, self.client.delete_stream(keys))
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        run_stream(self.service, self.client.list(prefix))
    }

    fn list_with_offset(
        &self,
        prefix: Option<&Path>,
        offset: &Path,
    ) -> BoxStream<'static, Result<ObjectMeta>> {
        run_stream(self.service, self.client.list_with_offset(prefix, offset))
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        let (client, prefix) = (Arc::clone(&self.client), prefix.cloned());
        run(self.service, async move { client.list_with_delimiter(prefix.as_ref()).await }).await
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        let (client, from, to) = (Arc::clone(&self.client), from.clone(), to.clone());
        run(self.service, async move { client.copy_opts(&from, &to, options).await }).await
    }
}

/// Only [`super::upload`] makes these, and it calls them in the background.
struct Parts(Box<dyn MultipartUpload>, Service);

#[async_trait]
impl MultipartUpload for Parts {
    fn put_part(&mut self, bytes: PutPayload) -> UploadPart {
        run(self.1, self.0.put_part(bytes)).boxed()
    }

    async fn complete(&mut self) -> Result<PutResult> {
        self.0.complete().await.map_err(|error| self.1.explain(error))
    }

    async fn abort(&mut self) -> Result<()> {
        self.0.abort().await.map_err(|error| self.1.explain(error))
    }
}

/// A client's own `Debug` would print its credentials.
impl fmt::Debug for Parts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.1.name)
    }
}

impl fmt::Debug for BackgroundStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl fmt::Display for BackgroundStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.service.name)
    }
}
