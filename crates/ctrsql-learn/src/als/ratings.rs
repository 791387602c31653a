//! Ratings as they arrive, in blocks that stay in memory while they fit and go to disk after.

use std::sync::Arc;

use bytemuck::Pod;

use super::ids::Ids;
use crate::spill::{Extent, SpillFile};
use crate::text::Text;
use crate::{Error, Host, Lease, Need, RESERVATION_STEP, Result};

const BLOCK_RATINGS: usize = 1 << 15;
/// The top bit of an id's number marks a held-out rating.
const MAX_IDS: usize = 1 << 30;

pub(super) enum Block<T> {
    Memory(Vec<T>, Lease),
    Disk(Extent),
}

impl<T: Pod> Block<T> {
    pub fn new(items: Vec<T>, host: &Arc<dyn Host>, file: &mut Option<Arc<SpillFile>>) -> Result<Self> {
        let mut lease = Lease::new(Arc::clone(host));
        match lease.try_grow(size_of_val(&*items), Need::Spillable) {
            true => Ok(Self::Memory(items, lease)),
            false => Self::on_disk(&items, file),
        }
    }

    fn on_disk(items: &[T], file: &mut Option<Arc<SpillFile>>) -> Result<Self> {
        let file = match file {
            Some(file) => file,
            None => file.insert(SpillFile::new()?),
        };
        Ok(Self::Disk(file.append(items)?))
    }

    /// The items, read into `buffer` if they are on disk.
    pub fn load<'a>(&'a self, buffer: &'a mut Vec<T>) -> Result<&'a [T]> {
        match self {
            Self::Memory(items, _) => Ok(items),
            Self::Disk(extent) => {
                extent.read(buffer)?;
                Ok(buffer)
            }
        }
    }

    fn change(&mut self, change: impl Fn(&mut T)) -> Result<()> {
        match self {
            Self::Memory(items, _) => items.iter_mut().for_each(change),
            Self::Disk(extent) => {
                let mut items = Vec::new();
                extent.read(&mut items)?;
                items.iter_mut().for_each(change);
                extent.overwrite(&items)?;
            }
        }
        Ok(())
    }
}

/// A user's number, an item's, and the bits of the rating as an `f32`.
pub(super) type Rating = [u32; 3];

pub struct Ratings {
    /// The users, and the items.
    pub(super) ids: [Ids; 2],
    blocks: Vec<Block<Rating>>,
    open: Vec<Rating>,
    pub(super) count: usize,
    file: Option<Arc<SpillFile>>,
    lease: Lease,
}

impl Ratings {
    pub fn new(host: Arc<dyn Host>) -> Self {
        let (ids, blocks, open) = Default::default();
        Self { ids, blocks, open, count: 0, file: None, lease: Lease::new(host) }
    }

    pub(super) fn host(&self) -> &Arc<dyn Host> {
        self.lease.host()
    }

    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// Call [`Self::reserve`] after each batch of ratings.
    #[inline]
    pub fn push(&mut self, user: Text, item: Text, rating: f32) -> Result<()> {
        let rating = [self.ids[0].add(user), self.ids[1].add(item), rating.to_bits()];
        self.push_numbered(rating)
    }

    #[inline]
    fn push_numbered(&mut self, rating: Rating) -> Result<()> {
        self.open.push(rating);
        self.count += 1;
        if self.open.len() == BLOCK_RATINGS {
            let full = std::mem::replace(&mut self.open, Vec::with_capacity(BLOCK_RATINGS));
            self.blocks.push(Block::new(full, self.lease.host(), &mut self.file)?);
        }
        Ok(())
    }

    /// Reserves the memory of the ids.
    pub fn reserve(&mut self) -> Result<()> {
        if self.ids.iter().any(|ids| ids.len() > MAX_IDS) {
            return Err(Error::Refused(format!("there are more users or items than the limit of {MAX_IDS}")));
        }
        let bytes = self.ids[0].memory() + self.ids[1].memory();
        if bytes < self.lease.bytes() + RESERVATION_STEP {
            return Ok(());
        }
        self.make_room(bytes - self.lease.bytes())?;
        self.lease
            .require("the ids", bytes)
            .map_err(|error| error.shrunk_by("leave out rare users and items"))
    }

    /// Moves blocks to disk until `bytes` of essential memory can be had.
    pub(super) fn make_room(&mut self, bytes: usize) -> Result<()> {
        let mut probe = Lease::new(Arc::clone(self.lease.host()));
        for block in &mut self.blocks {
            if probe.try_grow(bytes, Need::Essential) {
                break;
            }
            if let Block::Memory(ratings, lease) = block {
                lease.shrink(usize::MAX);
                *block = Block::on_disk(ratings, &mut self.file)?;
            }
        }
        Ok(())
    }

    pub fn unreserved_bytes(&self) -> usize {
        let ids = self.ids[0].memory() + self.ids[1].memory();
        size_of::<Rating>() * self.open.capacity() + ids.saturating_sub(self.lease.bytes())
    }

    /// Whether [`Self::save`] would give only a few kilobytes.
    pub fn is_small(&self) -> bool {
        self.count < 1024
    }

    pub fn merge(&mut self, mut other: Self) -> Result<()> {
        if self.count < other.count {
            std::mem::swap(self, &mut other);
        }
        let numbers = [0, 1].map(|side| self.ids[side].add_all(&other.ids[side]));
        other.renumber(&numbers)?;
        self.count += other.count - other.open.len();
        self.blocks.append(&mut other.blocks);
        other.open.iter().try_for_each(|&rating| self.push_numbered(rating))?;
        drop(other);
        self.reserve()
    }

    fn renumber(&mut self, numbers: &[Vec<u32>; 2]) -> Result<()> {
        let change =
            |rating: &mut Rating| (0..2).for_each(|side| rating[side] = numbers[side][rating[side] as usize]);
        self.open.iter_mut().for_each(change);
        self.blocks.iter_mut().try_for_each(|block| block.change(change))
    }

    /// Numbers the ids in their own order.
    pub(super) fn sort_ids(&mut self) -> Result<()> {
        let ((users, user_numbers), (items, item_numbers)) =
            rayon::join(|| self.ids[0].sorted(), || self.ids[1].sorted());
        self.ids = [users, items];
        self.renumber(&[user_numbers, item_numbers])
    }

    /// Frees the ratings, and keeps the ids.
    pub(super) fn clear(&mut self) {
        (self.blocks, self.open, self.file) = Default::default();
    }

    pub(super) fn for_each_block(&self, mut visit: impl FnMut(&[Rating])) -> Result<()> {
        let mut buffer = Vec::new();
        for block in &self.blocks {
            self.lease.check_cancelled()?;
            visit(block.load(&mut buffer)?);
        }
        visit(&self.open);
        Ok(())
    }

    /// The ids of the users and items, and the ratings, for [`Self::load`] in another process.
    pub fn save(&self) -> Result<(&[Ids; 2], Vec<[u32; 3]>)> {
        let mut ratings = Vec::with_capacity(self.count);
        self.for_each_block(|block| ratings.extend_from_slice(block))?;
        Ok((&self.ids, ratings))
    }

    pub fn load(host: Arc<dyn Host>, ids: [Ids; 2], ratings: &[[u32; 3]]) -> Result<Self> {
        let mut loaded = Self { ids, ..Self::new(host) };
        ratings.iter().try_for_each(|&rating| loaded.push_numbered(rating))?;
        loaded.reserve()?;
        Ok(loaded)
    }
}
