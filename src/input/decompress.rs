//! Undoes gzip, bgzf, zstd, xz and bzip2, member after member, in bounded memory.

use std::io::{self, Read};

use zstd::stream::raw::{DParameter, Operation};

use super::buffered::Buffered;
use super::error::StreamFault;

/// Enough to tell the compression, and to hold a zstd frame header.
pub(super) const MEMBER_HEADER: usize = 18;
/// A window takes up memory only as far as it is filled, so a short member is decoded even if
/// its window would not fit. This bounds the address space that is reserved for the attempt.
const LARGEST_UNFILLED_WINDOW: u64 = 160 << 20;
/// The context and block buffers beside a zstd window.
const ZSTD_STATE: u64 = 640 << 10;
/// The largest windows that the two decoders support.
const GZIP_WINDOW_BITS: u8 = 15;
const ZSTD_WINDOW_BITS: u32 = 31;
/// bzip2's fast mode takes its state and 4 bytes per byte of a block, which has 100 kB per level.
const BZIP2_STATE: u64 = 100_000;
const BZIP2_BYTES_PER_LEVEL: u64 = 400_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Compression {
    Gzip,
    Bgzf,
    Zstd,
    Xz,
    Bzip2,
}

impl Compression {
    pub(super) fn of(head: &[u8]) -> Option<Self> {
        match head {
            [0x1F, 0x8B, 8, 4, _, _, _, _, _, _, _, _, b'B', b'C', ..] => Some(Self::Bgzf),
            [0x1F, 0x8B, 8, ..] | [0x1F, 0x8B] => Some(Self::Gzip),
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => Some(Self::Zstd),
            [0xFD, b'7', b'z', b'X', b'Z', ..] => Some(Self::Xz),
            // Text can start with "BZh1" too, so the mark of a block or of the end must follow.
            [b'B', b'Z', b'h', b'1'..=b'9', rest @ ..] => [b"1AY&SY", b"\x17rE8P\x90"]
                .iter()
                .any(|mark| mark.starts_with(&rest[..rest.len().min(mark.len())]))
                .then_some(Self::Bzip2),
            _ => None,
        }
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Bgzf => "bgzf",
            Self::Zstd => "zstd",
            Self::Xz => "xz",
            Self::Bzip2 => "bzip2",
        }
    }

    fn damaged(self, how: &str) -> io::Error {
        StreamFault::Damaged(format!("the {} data {how}", self.name())).into()
    }
}

enum Decoder {
    Gzip(flate2::Decompress),
    Zstd(zstd::stream::raw::Decoder<'static>),
    Xz(liblzma::stream::Stream),
    Bzip2(bzip2::Decompress),
}

/// One gzip member, zstd frame, or xz or bzip2 stream.
struct Member {
    decoder: Decoder,
    /// What the decoder takes with a full window, where that may be too much.
    needed: u64,
    read: u64,
    written: u64,
}

impl Member {
    fn start(compression: Compression, head: &[u8], memory: u64) -> io::Result<Self> {
        let mut needed = 0;
        let decoder = match compression {
            Compression::Gzip | Compression::Bgzf => Decoder::Gzip(Decompressor::gzip_decoder()),
            Compression::Zstd => {
                needed = zstd_window(head) + ZSTD_STATE;
                let mut decoder = zstd::stream::raw::Decoder::new()?;
                decoder.set_parameter(DParameter::WindowLogMax(ZSTD_WINDOW_BITS))?;
                Decoder::Zstd(decoder)
            }
            Compression::Xz => Decoder::Xz(liblzma::stream::Stream::new_stream_decoder(memory, 0)?),
            Compression::Bzip2 => {
                let fast_mode = BZIP2_STATE + BZIP2_BYTES_PER_LEVEL * u64::from(head[3] - b'0');
                Decoder::Bzip2(bzip2::Decompress::new(fast_mode > memory))
            }
        };
        Ok(Self { decoder, needed, read: 0, written: 0 })
    }

    /// Decodes some of `input`, updates the totals, and tells whether the member has ended.
    fn step(&mut self, input: &[u8], output: &mut [u8]) -> io::Result<bool> {
        match &mut self.decoder {
            Decoder::Gzip(decoder) => {
                let status = decoder.decompress(input, output, flate2::FlushDecompress::None)?;
                (self.read, self.written) = (decoder.total_in(), decoder.total_out());
                Ok(status == flate2::Status::StreamEnd)
            }
            Decoder::Zstd(decoder) => {
                let status = decoder.run_on_buffers(input, output)?;
                self.read += status.bytes_read as u64;
                self.written += status.bytes_written as u64;
                Ok(status.remaining == 0)
            }
            Decoder::Xz(decoder) => {
                let status = decoder.process(input, output, liblzma::stream::Action::Run);
                (self.read, self.written) = (decoder.total_in(), decoder.total_out());
                if status == Err(liblzma::stream::Error::MemLimit) {
                    self.needed = raise_xz_limit(decoder);
                    return Ok(false);
                }
                Ok(status? == liblzma::stream::Status::StreamEnd)
            }
            Decoder::Bzip2(decoder) => {
                let status = decoder.decompress(input, output).map_err(io::Error::other)?;
                (self.read, self.written) = (decoder.total_in(), decoder.total_out());
                Ok(status == bzip2::Status::StreamEnd)
            }
        }
    }

    fn fits(&self, memory: u64) -> bool {
        // Half is held back for the decoder's state, one more step, and rounding to huge pages.
        self.needed <= memory
            || (self.needed <= LARGEST_UNFILLED_WINDOW && self.written <= memory / 2)
    }
}

/// The history that the zstd frame at `head` keeps (RFC 8878, section 3.1.1.1).
fn zstd_window(head: &[u8]) -> u64 {
    const SINGLE_SEGMENT: u8 = 0x20;
    /// The decoder refuses larger windows by itself, before it allocates.
    const LARGEST: u64 = 1 << ZSTD_WINDOW_BITS;
    let &[0x28, _, _, _, flags, descriptor, ..] = head else { return 0 };
    let content = zstd::zstd_safe::get_frame_content_size(head).ok().flatten();
    let base = 1u64 << (10 + (descriptor >> 3));
    let window = match flags & SINGLE_SEGMENT {
        0 => base + base / 8 * u64::from(descriptor & 7),
        _ => content.unwrap_or(0),
    };
    if window > LARGEST + 1 { 0 } else { window.min(content.unwrap_or(window)) }
}

/// Raises the limit to what the next block needs, and returns that. The binding does not tell
/// the need, but it refuses every limit below it.
fn raise_xz_limit(decoder: &mut liblzma::stream::Stream) -> u64 {
    let (mut refused, mut accepted) = (decoder.memlimit(), u64::MAX);
    while accepted - refused > 1 {
        let middle = refused.midpoint(accepted);
        match decoder.set_memlimit(middle) {
            Ok(()) => accepted = middle,
            Err(_) => refused = middle,
        }
    }
    accepted
}

/// The decompressed bytes of all the members of a file.
pub(super) struct Decompressor {
    input: Buffered,
    memory: u64,
    /// That of the current or the last member.
    compression: Compression,
    member: Option<Member>,
    /// A bgzf file closes with an empty member: the only sign of truncation between two members.
    awaits_empty_member: bool,
}

impl Decompressor {
    pub(super) fn new(input: Buffered, compression: Compression, memory: u64) -> Self {
        Self { input, memory, compression, member: None, awaits_empty_member: false }
    }

    /// Goes on between two blocks of a bgzf file, of which the first may have been `empty`.
    pub(super) fn within_bgzf(input: Buffered, memory: u64, empty: bool) -> Self {
        Self { awaits_empty_member: !empty, ..Self::new(input, Compression::Bgzf, memory) }
    }

    pub(super) fn gzip_decoder() -> flate2::Decompress {
        flate2::Decompress::new_gzip(GZIP_WINDOW_BITS)
    }

    fn next_member(&mut self) -> io::Result<Option<Member>> {
        // Tape blocks and xz pad with zeros.
        while let padded @ [0, ..] = self.input.fill(1)? {
            let zeros = padded.iter().take_while(|&&byte| byte == 0).count();
            self.input.consume(zeros);
        }
        let head = self.input.fill(MEMBER_HEADER)?;
        match Compression::of(head) {
            Some(compression) => {
                self.compression = compression;
                Member::start(compression, head, self.memory).map(Some)
            }
            None if !head.is_empty() => Err(self.compression.damaged(
                "is followed by bytes that are not compressed; the file is damaged or truncated",
            )),
            None if self.awaits_empty_member => Err(self.compression.damaged(
                "lacks its end-of-file block, so it is probably truncated; \
                 if you know that it is whole, pipe it in through gzip -dc",
            )),
            None => Ok(None),
        }
    }

    /// Returns the number of bytes written, which may be 0, and whether the member has ended.
    fn advance(&mut self, member: &mut Member, output: &mut [u8]) -> io::Result<(usize, bool)> {
        let compression = self.compression;
        if !member.fits(self.memory) {
            let (compression, needed) = (compression.name(), member.needed);
            return Err(StreamFault::Memory { compression, needed }.into());
        }
        let Member { read, written, needed, .. } = *member;
        let ended = member.step(self.input.fill(1)?, output).map_err(|error| {
            compression.damaged(&format!(
                "is damaged ({error}); fetch the file again, or index it with --format raw if it is not \
                 compressed at all"
            ))
        })?;
        if !ended && (read, written, needed) == (member.read, member.written, member.needed) {
            return Err(
                compression.damaged("ends too early: the file is truncated; fetch it again")
            );
        }
        self.input.consume((member.read - read) as usize);
        Ok(((member.written - written) as usize, ended))
    }
}

impl Read for Decompressor {
    fn read(&mut self, output: &mut [u8]) -> io::Result<usize> {
        loop {
            if self.member.is_none() {
                self.member = self.next_member()?;
            }
            let Some(mut member) = self.member.take() else { return Ok(0) };
            let (written, ended) = self.advance(&mut member, output)?;
            self.awaits_empty_member = self.compression == Compression::Bgzf && member.written > 0;
            self.member = (!ended).then_some(member);
            if written > 0 {
                return Ok(written);
            }
        }
    }
}
