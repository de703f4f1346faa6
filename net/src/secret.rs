//! The files that admit a host: a shared secret, and the server's certificate.
//!
//! Clients trust that one certificate and no authority, so it need not name the server's host.

use std::fs::{self, DirBuilder, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use airsum_formats::{text, toml_file};
use rand::Rng;
use rand::distr::Alphanumeric;
use serde::Deserialize;
use subtle::ConstantTimeEq;
use tonic::transport::{Certificate, ClientTlsConfig, Identity, ServerTlsConfig};

use crate::{Error, Result};

const VERSION: u32 = 1;
const CERTIFIED_NAME: &str = "airsum";
/// Letters and digits: 43 of them hold 256 bits.
const TOKEN_LENGTH: usize = 43;
const LARGEST_FILE_BYTES: u64 = 1 << 16;

/// The contents of a secret file. Neither `Debug` nor any error shows them.
#[derive(Clone, Deserialize)]
pub struct Secret {
    #[serde(skip)]
    path: PathBuf,
    #[serde(rename = "secret")]
    token: String,
    certificate: String,
    /// Only in the server's file.
    key: Option<String>,
}

impl Secret {
    /// Writes a new `server.secret` and `client.secret` into `folder`, for their owner's eyes only,
    /// and gives their paths. It replaces neither.
    pub fn generate(folder: &Path) -> Result<[PathBuf; 2]> {
        let paths = ["server.secret", "client.secret"].map(|name| folder.join(name));
        if let Some(path) = paths.iter().find(|path| path.symlink_metadata().is_ok()) {
            return Err(Error::Invalid(format!(
                "{} exists, and hosts may depend on it; remove both secret files, or give another --out",
                path.display()
            )));
        }
        let identity = rcgen::generate_simple_self_signed([CERTIFIED_NAME.to_owned()])
            .map_err(|error| Error::Lost(format!("cannot make a certificate: {error}")))?;
        // This generator is a cryptographic one, seeded by the operating system.
        let letters = rand::rng().sample_iter(Alphanumeric).take(TOKEN_LENGTH);
        let client = format!(
            "version = {VERSION}\nsecret = \"{}\"\ncertificate = \"\"\"\n{}\"\"\"\n",
            letters.map(char::from).collect::<String>(),
            identity.cert.pem()
        );
        let key = identity.signing_key.serialize_pem();
        let server = format!("{client}key = \"\"\"\n{key}\"\"\"\n");
        write_private(folder, &paths[0], &server)
            .and_then(|()| {
                write_private(folder, &paths[1], &client)
                    .inspect_err(|_| drop(fs::remove_file(&paths[0])))
            })
            .map_err(|error| {
                Error::Invalid(format!("cannot write into {}: {error}", folder.display()))
            })?;
        Ok(paths)
    }

    /// Reads either file.
    pub fn read(path: &Path) -> Result<Self> {
        // The parser's own messages quote the line at fault, which may be the secret.
        let table: toml::Table = text::read_up_to(path, LARGEST_FILE_BYTES)?
            .parse()
            .map_err(|_| damaged(path))?;
        if table
            .get("version")
            .is_some_and(|found| !found.is_integer())
        {
            return Err(damaged(path));
        }
        toml_file::check_version(&table, &path.display().to_string(), VERSION)?;
        let secret: Self = table.try_into().map_err(|_| damaged(path))?;
        if secret.token.len() < TOKEN_LENGTH {
            return Err(damaged(path));
        }
        #[cfg(unix)]
        if fs::metadata(path)
            .is_ok_and(|found| std::os::unix::fs::MetadataExt::mode(&found) & 0o077 != 0)
        {
            tracing::warn!(
                "other users can read {0}; run `chmod 600 {0}`",
                path.display()
            );
        }
        Ok(Self {
            path: path.to_owned(),
            ..secret
        })
    }

    pub(crate) fn token(&self) -> &[u8] {
        self.token.as_bytes()
    }

    /// Compares in a time that does not depend on where the two differ.
    pub(crate) fn admits(&self, token: &[u8]) -> bool {
        self.token().ct_eq(token).into()
    }

    pub(crate) fn server_tls(&self) -> Result<ServerTlsConfig> {
        let key = self.key.as_ref().ok_or_else(|| {
            Error::Invalid(format!(
                "{} is for clients and holds no key; give the server its server.secret",
                self.path.display()
            ))
        })?;
        Ok(ServerTlsConfig::new().identity(Identity::from_pem(&self.certificate, key)))
    }

    pub(crate) fn client_tls(&self) -> ClientTlsConfig {
        ClientTlsConfig::new()
            .ca_certificate(Certificate::from_pem(&self.certificate))
            .domain_name(CERTIFIED_NAME)
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }
}

impl std::fmt::Debug for Secret {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "Secret({})", self.path.display())
    }
}

pub(crate) fn damaged(path: &Path) -> Error {
    Error::Invalid(format!(
        "{} is not a whole file from `airsum secret`; copy it again, or make a new pair",
        path.display()
    ))
}

/// The file is private from the moment that it exists.
fn write_private(folder: &Path, path: &Path, text: &str) -> io::Result<()> {
    let (mut folders, mut options) = (DirBuilder::new(), File::options());
    #[cfg(unix)]
    {
        use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
        folders.mode(0o700);
        options.mode(0o600);
    }
    folders.recursive(true).create(folder)?;
    let mut file = options.write(true).create_new(true).open(path)?;
    file.write_all(text.as_bytes())
        .and_then(|()| file.sync_all())
        .inspect_err(|_| drop(fs::remove_file(path)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_cut_or_altered_file_shows_its_secret_in_an_error() {
        let folder = tempfile::tempdir().unwrap();
        let [server, _] = Secret::generate(folder.path()).unwrap();
        let (secret, whole) = (Secret::read(&server).unwrap(), fs::read(&server).unwrap());
        let part = &secret.token[..8];
        assert!(!format!("{secret:?}").contains(part));
        let mut refused = 0;
        for place in 0..100 {
            let mut altered = whole.clone();
            altered[place] = b'"';
            for bytes in [&whole[..place], &altered] {
                fs::write(&server, bytes).unwrap();
                if let Err(error) = Secret::read(&server) {
                    assert!(!error.to_string().contains(part), "{error}");
                    refused += 1;
                }
            }
        }
        assert!(refused > 150, "{refused}");
    }
}
