//! Writing a file whole or not at all: a temporary file beside it, a sync, then a rename.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;

use crate::{Error, Result};

/// Replaces the file at `path` by `contents`. On any failure the earlier file is unchanged.
pub fn write(path: impl AsRef<Path>, contents: impl AsRef<[u8]>) -> Result<()> {
    write_with(path, |file| file.write_all(contents.as_ref()))
}

/// As [`write()`], for contents that `fill` streams.
pub fn write_with(
    path: impl AsRef<Path>,
    fill: impl FnOnce(&mut BufWriter<&File>) -> io::Result<()>,
) -> Result<()> {
    let path = path.as_ref();
    replace(path, fill).map_err(|error| Error::writing(path, &error))
}

fn replace(
    path: &Path,
    fill: impl FnOnce(&mut BufWriter<&File>) -> io::Result<()>,
) -> io::Result<()> {
    // Follow a link, so that the rename replaces the file and not the link.
    let path = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let earlier = fs::metadata(&path).ok();
    if earlier.as_ref().is_some_and(|found| !found.is_file()) {
        return Err(io::Error::other("it exists and is not an ordinary file"));
    }
    let folder = match path.parent() {
        Some(parent) if !parent.as_os_str().is_empty() => parent,
        _ => Path::new("."),
    };
    // Opened here rather than by `tempfile`, which would make the file private to its owner.
    let temporary = tempfile::Builder::new()
        .prefix(".airsum-")
        .suffix(".tmp")
        .make_in(folder, |name| File::create_new(name))?;
    if let Some(earlier) = earlier {
        // Some file systems have no permissions to keep.
        let _ = temporary.as_file().set_permissions(earlier.permissions());
    }
    let mut writer = BufWriter::with_capacity(1 << 16, temporary.as_file());
    fill(&mut writer)?;
    writer.flush()?;
    drop(writer);
    temporary.as_file().sync_all()?;
    temporary.persist(&path).map_err(|failed| failed.error)?;
    // This makes the rename durable. Not every platform can open a folder.
    let _ = File::open(folder).and_then(|folder| folder.sync_all());
    Ok(())
}
