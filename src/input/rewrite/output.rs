//! Writes a file in the encoding and the compression of its input, within a limit on memory.

use std::fs::File;
use std::io::{self, BufWriter, Write};

use flate2::write::{DeflateEncoder, GzEncoder};

use crate::input::budget::BUFFER;
use crate::input::decompress::Compression;
use crate::input::encoding::WideEncoding;

/// The memory that xz's compressor takes at each level up to its default, in MiB.
const XZ_MEBIBYTES: [u64; 7] = [3, 9, 17, 32, 48, 94, 94];
/// bzip2 takes this much for each level, and about as much again as half a level.
const BZIP2_BYTES_PER_LEVEL: u64 = 800_000;
/// zstd's default level takes less than this, and its first a third.
const ZSTD_DEFAULT_BYTES: u64 = 4 << 20;
/// As bgzip fills a block, so that even one that does not shrink fits in 64 KiB.
const BGZF_BLOCK: usize = 0xFF00;

enum Compressor<'a> {
    None(&'a File),
    Gzip(GzEncoder<&'a File>),
    Bgzf(&'a File, Vec<u8>),
    Zstd(zstd::Encoder<'static, &'a File>),
    Xz(liblzma::write::XzEncoder<&'a File>),
    Bzip2(bzip2::write::BzEncoder<&'a File>),
}

impl Write for Compressor<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::None(file) => file.write(bytes),
            Self::Gzip(encoder) => encoder.write(bytes),
            Self::Bgzf(file, block) => {
                if block.len() == BGZF_BLOCK {
                    write_bgzf_block(file, block)?;
                }
                block.write(&bytes[..bytes.len().min(BGZF_BLOCK - block.len())])
            }
            Self::Zstd(encoder) => encoder.write(bytes),
            Self::Xz(encoder) => encoder.write(bytes),
            Self::Bzip2(encoder) => encoder.write(bytes),
        }
    }

    /// Nothing reads the file before it is finished.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A gzip member whose extra field has its size. It empties the `block`.
fn write_bgzf_block(mut file: &File, block: &mut Vec<u8>) -> io::Result<()> {
    const HEADER: &[u8] = b"\x1F\x8B\x08\x04\0\0\0\0\0\xFF\x06\0BC\x02\0\0\0";
    let mut encoder = DeflateEncoder::new(HEADER.to_vec(), flate2::Compression::default());
    encoder.write_all(block)?;
    let mut member = encoder.finish()?;
    member
        .extend([crc32fast::hash(block), block.len() as u32].map(u32::to_le_bytes).as_flattened());
    let last_offset = u16::try_from(member.len() - 1).map_err(io::Error::other)?;
    member[HEADER.len() - 2..HEADER.len()].copy_from_slice(&last_offset.to_le_bytes());
    block.clear();
    file.write_all(&member)
}

pub(in crate::input) struct Output<'a> {
    buffered: BufWriter<Compressor<'a>>,
    encoding: Option<WideEncoding>,
    /// The start of a character whose other bytes are yet to come.
    unencoded: Vec<u8>,
}

impl<'a> Output<'a> {
    /// It compresses at the tool's default level, or at the highest that fits in `memory`.
    pub(super) fn new(
        file: &'a File,
        compression: Option<Compression>,
        memory: u64,
    ) -> io::Result<Self> {
        let compressor = match compression {
            None => Compressor::None(file),
            Some(Compression::Gzip) => Compressor::Gzip(GzEncoder::new(file, Default::default())),
            Some(Compression::Bgzf) => Compressor::Bgzf(file, Vec::new()),
            Some(Compression::Zstd) => {
                let level =
                    if memory < ZSTD_DEFAULT_BYTES { 1 } else { zstd::DEFAULT_COMPRESSION_LEVEL };
                let mut encoder = zstd::Encoder::new(file, level)?;
                encoder.include_checksum(true)?;
                Compressor::Zstd(encoder)
            }
            Some(Compression::Xz) => {
                let level = XZ_MEBIBYTES.iter().rposition(|&needed| needed << 20 <= memory);
                Compressor::Xz(liblzma::write::XzEncoder::new(file, level.unwrap_or(0) as u32))
            }
            Some(Compression::Bzip2) => {
                let level = (memory / BZIP2_BYTES_PER_LEVEL).saturating_sub(1).clamp(1, 9);
                Compressor::Bzip2(bzip2::write::BzEncoder::new(
                    file,
                    bzip2::Compression::new(level as u32),
                ))
            }
        };
        let buffered = BufWriter::with_capacity(BUFFER, compressor);
        Ok(Self { buffered, encoding: None, unencoded: Vec::new() })
    }

    /// What is written must then be UTF-8.
    pub(super) fn encode_as(&mut self, encoding: Option<WideEncoding>) {
        self.encoding = encoding;
    }

    pub(super) fn finish(self) -> io::Result<()> {
        match self.buffered.into_inner().map_err(io::IntoInnerError::into_error)? {
            Compressor::None(_) => Ok(()),
            Compressor::Gzip(encoder) => encoder.finish().map(drop),
            Compressor::Bgzf(file, mut block) => {
                if !block.is_empty() {
                    write_bgzf_block(file, &mut block)?;
                }
                // An empty block closes the file.
                write_bgzf_block(file, &mut block)
            }
            Compressor::Zstd(encoder) => encoder.finish().map(drop),
            Compressor::Xz(encoder) => encoder.finish().map(drop),
            Compressor::Bzip2(encoder) => encoder.finish().map(drop),
        }
    }
}

impl Write for Output<'_> {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Some(encoding) = self.encoding else { return self.buffered.write(bytes) };
        self.unencoded.extend_from_slice(bytes);
        let text = self.unencoded.utf8_chunks().next().map_or("", |chunk| chunk.valid());
        self.buffered.write_all(&encoding.encode(text))?;
        self.unencoded.drain(..text.len());
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.buffered.flush()
    }
}
