//! Finding data files and unpacking them. Memory follows the bytes that arrive, never what a header claims.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use flate2::bufread::MultiGzDecoder;
use lzma_rust2::XzReader;

use crate::{Error, Result, limits};

/// Four times what `xz -9` needs.
const XZ_MEMORY_KIB: u32 = 256 << 10;

/// The file's contents, unpacked if they are gzip or xz, whatever its name.
pub(super) fn open(path: &Path) -> Result<impl Read + use<>> {
    let mut file = BufReader::new(File::open(path).map_err(|error| unreadable(path, &error))?);
    let contents: Box<dyn Read> = match file.fill_buf().map_err(|error| unreadable(path, &error))? {
        [] => return Err(Error::file(path, "the file is empty; download it again")),
        [0x1f, 0x8b, ..] => Box::new(MultiGzDecoder::new(file)),
        [0xfd, b'7', b'z', b'X', b'Z', ..] => {
            Box::new(XzReader::new_mem_limit(file, true, XZ_MEMORY_KIB))
        }
        _ => Box::new(file),
    };
    Ok(Limited(contents.take(limits::FILE_BYTES)))
}

struct Limited<R>(io::Take<R>);

impl<R: Read> Read for Limited<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.0.limit() {
            0 => Err(io::Error::other(format!(
                "it holds {} bytes or more, which is over the limit",
                limits::FILE_BYTES
            ))),
            _ => self.0.read(buffer),
        }
    }
}

pub(super) fn read(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    open(path)?
        .read_to_end(&mut bytes)
        .map_err(|error| unreadable(path, &error))?;
    Ok(bytes)
}

/// The files of a tar archive whose names are `wanted`, sorted, each with the archive's path before its own.
pub(super) fn unpack(
    path: &Path,
    wanted: impl Fn(&str) -> bool,
) -> Result<Vec<(PathBuf, Vec<u8>)>> {
    let mut archive = tar::Archive::new(open(path)?);
    let mut found = Vec::new();
    let walk = || {
        for entry in archive.entries()? {
            let mut entry = entry?;
            let inner = entry.path()?.into_owned();
            if entry.header().entry_type().is_file()
                && visible_name(&inner).is_some_and(|name| wanted(&name))
            {
                let mut bytes = Vec::new();
                if entry.read_to_end(&mut bytes)? as u64 != entry.size() {
                    return Err(io::ErrorKind::UnexpectedEof.into());
                }
                found.push((path.join(inner), bytes));
            }
        }
        // The checksum comes last, and so does the block of zeros that shows a plain archive to be whole.
        match io::copy(&mut archive.into_inner(), &mut io::sink())? {
            0 => Err(io::ErrorKind::UnexpectedEof.into()),
            _ => Ok(()),
        }
    };
    walk().map_err(|error| unreadable(path, &error))?;
    found.sort();
    Ok(found)
}

/// The files in `folder` whose names are `wanted`, sorted. A folder that is not there has none.
pub(super) fn list(folder: &Path, wanted: impl Fn(&str) -> bool) -> Result<Vec<PathBuf>> {
    if !folder.is_dir() {
        return Ok(Vec::new());
    }
    let entries =
        fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = entries.map_err(|error| unreadable(folder, &error))?;
    paths.retain(|path| visible_name(path).is_some_and(|name| wanted(&name)) && path.is_file());
    paths.sort();
    Ok(paths)
}

/// The name in lower case, unless it is hidden, as are the `._` files that macOS leaves beside real ones.
pub(super) fn visible_name(path: &Path) -> Option<String> {
    Some(path.file_name()?.to_string_lossy().to_lowercase()).filter(|name| !name.starts_with('.'))
}

pub(super) fn unreadable(path: &Path, error: &io::Error) -> Error {
    // An archive reader quotes damaged bytes, which must not reach a terminal.
    let cause: String = error
        .to_string()
        .chars()
        .filter(|c| !c.is_control())
        .take(200)
        .collect();
    match error.kind() {
        io::ErrorKind::UnexpectedEof => Error::file(path, "the file is cut off; download it again"),
        io::ErrorKind::NotFound | io::ErrorKind::PermissionDenied => {
            Error::file(path, format!("cannot read it: {cause}"))
        }
        _ => Error::file(
            path,
            format!("cannot read it: {cause}; if it is damaged, download it again"),
        ),
    }
}
