//! Files that are known and not read: binary formats, and the side files of other indexes.

use std::ffi::OsStr;
use std::path::Path;

use super::detect::by_extension;
use super::options::Format;

/// A binary format in which no text can be found byte for byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct ForeignFormat {
    pub(super) name: &'static str,
    /// How to make something of it that can be read.
    pub(super) cure: &'static str,
}

impl ForeignFormat {
    pub(super) const MISNAMED_PARQUET: Self =
        Self { name: "Parquet under another --format", cure: "leave that flag out" };

    pub(super) const MISNAMED_IDS: Self = Self {
        name: "a NumPy array or a Megatron index under another --format",
        cure: "leave that flag out",
    };

    /// Bare ids may start with any bytes, so the name must agree with the mark.
    pub(super) fn of_bare_ids(path: &Path, head: &[u8]) -> Option<Self> {
        let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
        let is_packed = ["lz4", "lzma", "lz", "lzo", "z", "br", "7z", "rar", "arrow"];
        Self::of(path, head).filter(|_| is_packed.iter().any(|packed| extension == *packed))
    }

    /// Goes by the decompressed `head`. Marks of letters alone need a byte beside them that text
    /// does not have.
    pub(super) fn of(path: &Path, head: &[u8]) -> Option<Self> {
        let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
        let (name, cure) = match head {
            [b'B', b'A', b'M', 1, ..] => ("BAM", "convert it with `samtools fasta`"),
            [b'C', b'R', b'A', b'M', 1..=4, ..] => ("CRAM", "convert it with `samtools fasta`"),
            [b'B', b'C', b'F', 2, ..] => ("BCF", "convert it with `bcftools view`"),
            [0x04, 0x22, 0x4D, 0x18, ..] | [0x02, 0x21, 0x4C, 0x18, ..] => {
                ("lz4", "decompress it with `lz4 -dc`")
            }
            [0x5D, 0, 0, _, _, 0xFF, 0xFF, 0xFF, 0xFF, ..]
            | [0x5D, 0, 0, _, _, _, _, _, _, _, 0, 0, 0, 0, ..] => {
                ("lzma", "decompress it with `xz -dc --format=lzma`")
            }
            [b'L', b'Z', b'I', b'P', 0 | 1, ..] => ("lzip", "decompress it with `lzip -dc`"),
            [0x89, b'L', b'Z', b'O', 0, ..] => ("lzo", "decompress it with `lzop -dc`"),
            [0x1F, 0x9D, 0x89..=0x90, ..] => ("Unix compress", "decompress it with `gzip -dc`"),
            [b'7', b'z', 0xBC, 0xAF, 0x27, 0x1C, ..] => ("7z", "unpack it with `7z x`"),
            [b'R', b'a', b'r', b'!', 0x1A, 7, ..] => ("RAR", "unpack it with `unrar x`"),
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => match extension.to_str() {
                Some("xlsx" | "ods") => ("a spreadsheet", "save it as text"),
                Some("docx" | "odt" | "epub") => {
                    ("a document", "convert it with `pandoc -t plain`")
                }
                _ => return None,
            },
            [0xD0, 0xCF, 0x11, 0xE0, 0xA1, 0xB1, ..] => ("an Office document", "save it as text"),
            _ if head.starts_with(b"ARROW1\0\0") => ("Arrow", "save it as Parquet"),
            _ if head.starts_with(b"NCBI.sra") => ("SRA", "convert it with `fasterq-dump`"),
            _ if head.starts_with(b"%PDF-") => ("PDF", "convert it with `pdftotext`"),
            _ if head.starts_with(b"SQLite format 3\0") => {
                ("SQLite", "export its column with `sqlite3`")
            }
            // These two have no mark of their own.
            [0xFF, 0xFF, 0xFF, 0xFF, ..] if extension == "arrow" => ("Arrow", "save it as Parquet"),
            _ if extension == "br"
                && str::from_utf8(head).is_err_and(|e| e.error_len().is_some()) =>
            {
                ("Brotli", "decompress it with `brotli -dc`")
            }
            _ => return None,
        };
        Some(Self { name, cure })
    }
}

/// What samtools, tabix, pyfastx, BWA, minimap2 and BLAST append to the name of the file that they
/// index.
const SIDE_EXTENSIONS: [&str; 31] = [
    "fai", "gzi", "bai", "crai", "csi", "tbi", "fxi", "amb", "ann", "bwt", "pac", "sa", "mmi",
    "ndb", "nhr", "nin", "njs", "nog", "nos", "not", "nsq", "ntf", "nto", "pdb", "phr", "pin",
    "pjs", "pot", "psq", "ptf", "pto",
];

/// Whether `path` is an index of a file that lies beside it.
pub(super) fn is_side_file(path: &Path) -> bool {
    let Some(extension) = path.extension() else { return false };
    let name = path.file_stem().unwrap_or_default().to_string_lossy();
    if let Some(checked) = name.strip_prefix('.').filter(|_| extension == "crc") {
        // Hadoop and Spark hide a checksum beside each file.
        return path.with_file_name(checked).is_file();
    } else if extension == "dict" {
        // Picard puts it in the place of the extension.
        let beside = |indexed| path.with_extension(indexed).is_file();
        return ["fa", "fasta", "fna", "fa.gz", "fasta.gz", "fna.gz"].into_iter().any(beside);
    }
    SIDE_EXTENSIONS.iter().any(|side| extension == *side) && path.with_extension("").is_file()
}

/// Like [`is_side_file`] for a file of an archive, where what lies beside it may come later.
pub(super) fn is_named_like_side_file(path: &Path) -> bool {
    let is_side = |extension: &OsStr| SIDE_EXTENSIONS.iter().any(|side| extension == *side);
    let is_hidden = path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
    is_hidden && path.extension() == Some("crc".as_ref())
        || path.extension().is_some_and(is_side)
            && by_extension(&path.with_extension("")).is_some_and(Format::holds_sequences)
}
