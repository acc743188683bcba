//! Distribution, as in an external distribution sort: one phase writes small messages to many
//! buckets, and the next reads each bucket whole.
//!
//! Leaves go to the bucket of their virtual tree, requests to that of their window of text, and
//! answers back to their tree. Each worker writes through a [`BucketWriter`], which buffers every
//! bucket and spills to scratch. What comes out is [`Buckets`]: for each bucket, the list of its
//! extents. [`Buckets::read`] then gives each worker a [`BucketReader`], which reads ahead.
//!
//! A message never spans two extents, and the messages of a bucket have no particular order.

mod buffers;
mod lists;
mod open_pages;
mod page_pool;
mod reader;
mod sequential;
mod writer;

pub(crate) use buffers::BucketBuffers;
pub(crate) use lists::Buckets;
pub(crate) use open_pages::Message;
pub(crate) use page_pool::PagePool;
pub(crate) use reader::{BucketReader, Dispatch};
pub(crate) use sequential::{checksums, read_extents};
pub(crate) use writer::{BucketSpace, BucketWriter, BucketWriters};
