//! Writes an archive again. Each file is rewritten to scratch first, as its size comes before it.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, Seek};
use std::path::{Component, Path};
use std::time::SystemTime;

use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use super::output::Output;
use super::{Editor, Rewriter, Rewritten};
use crate::input::archive::{ArchiveKind, Entry};
use crate::input::detect::extension;
use crate::input::reader::{Content, InputFile, Origin};

const FILE_MODE: u32 = 0o644;
/// From here on a file may need zip's 64-bit sizes, even if it grows when it is compressed.
const LARGE_ZIP_FILE: u64 = 1 << 31;

impl Rewriter<'_> {
    pub(super) fn rewrite_archive(
        &mut self,
        content: Content,
        kind: ArchiveKind,
        output: &mut Output,
        editor: &mut dyn Editor,
    ) -> Rewritten {
        match kind {
            ArchiveKind::Tar => {
                let mut archive = tar::Builder::new(output);
                let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
                self.rewrite_files(content, kind, editor, |name, size, file| {
                    let mut header = tar::Header::new_gnu();
                    header.set_size(size);
                    header.set_mode(FILE_MODE);
                    header.set_mtime(now);
                    archive.append_data(&mut header, name, file)
                })?;
                Ok(archive.finish()?)
            }
            ArchiveKind::Zip => {
                let mut archive = ZipWriter::new_stream(output);
                self.rewrite_files(content, kind, editor, |name, size, mut file| {
                    let options = SimpleFileOptions::default().large_file(size >= LARGE_ZIP_FILE);
                    archive
                        .start_file(name.to_string_lossy(), options.unix_permissions(FILE_MODE))?;
                    io::copy(&mut file, &mut archive).map(drop)
                })?;
                Ok(archive.finish().map(drop).map_err(io::Error::from)?)
            }
        }
    }

    fn rewrite_files(
        &mut self,
        mut content: Content,
        kind: ArchiveKind,
        editor: &mut dyn Editor,
        mut add: impl FnMut(&Path, u64, &File) -> io::Result<()>,
    ) -> Rewritten {
        let mut archive = content.take_archive(kind)?;
        // Only a name that ends in .fa can be the new name of another file.
        let mut fasta_names = HashSet::new();
        while let Some(entry) =
            archive.next_entry().map_err(|error| content.explain_binary(error))?
        {
            let Entry::File(name, bytes) = entry else { continue };
            let file = InputFile::new(&content.path.join(&name), &name, Origin::InArchive);
            let (inner, mut copy) =
                (self.open(Box::new(bytes), &file, content.inner_budget()), self.scratch.create()?);
            if self.rewrite_content(inner, &copy, None, editor)? {
                let size = copy.stream_position()?;
                copy.rewind()?;
                let parts = name.components().filter(|part| matches!(part, Component::Normal(_)));
                let mut name = self.output_name(parts.collect());
                while extension(&name).as_deref() == Some("fa") && !fasta_names.insert(name.clone())
                {
                    name.set_file_name(format!(
                        "_{}",
                        name.file_name().unwrap_or_default().display()
                    ));
                }
                add(&name, size, &copy)?;
            }
        }
        Ok(())
    }
}
