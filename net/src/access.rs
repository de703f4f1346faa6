//! Where a line goes, and the rule that nothing leaves this machine in the clear.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::str::FromStr;
use std::time::Duration;

use crate::{Error, Result, Secret};

/// `HOST:PORT`, with an IPv6 host in brackets. Parsing it asks no name server.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Address(Place);

#[derive(Clone, Debug, PartialEq, Eq)]
enum Place {
    Numeric(SocketAddr),
    Named(String, u16),
}

impl Address {
    /// Whether it is certain to stay on this machine. Of all names, only `localhost` is.
    pub fn is_loopback(&self) -> bool {
        matches!(self.0, Place::Numeric(socket) if socket.ip().to_canonical().is_loopback())
    }

    /// The port. To a listener, 0 means any that is free.
    pub fn port(&self) -> u16 {
        match self.0 {
            Place::Numeric(socket) => socket.port(),
            Place::Named(_, port) => port,
        }
    }
}

impl From<SocketAddr> for Address {
    fn from(socket: SocketAddr) -> Self {
        Self(Place::Numeric(socket))
    }
}

impl FromStr for Address {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim();
        if let Ok(socket) = text.parse::<SocketAddr>() {
            return Ok(socket.into());
        }
        let is_name = |host: &str| {
            host.contains(|c: char| c.is_ascii_alphabetic())
                && host
                    .chars()
                    .all(|c| c.is_ascii_alphanumeric() || "-._".contains(c))
        };
        match text
            .split_once(':')
            .map(|(host, port)| (host, port.parse()))
        {
            Some((host, Ok(port))) if host.eq_ignore_ascii_case("localhost") => {
                Ok(SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), port).into())
            }
            Some((host, Ok(port))) if is_name(host) => Ok(Self(Place::Named(host.into(), port))),
            _ => Err(Error::Invalid(format!(
                "{text:?} is no address; write HOST:PORT, such as 127.0.0.1:7410 or [::1]:7410"
            ))),
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Place::Numeric(socket) => socket.fmt(formatter),
            Place::Named(host, port) => write!(formatter, "{host}:{port}"),
        }
    }
}

/// An address that may be used. Sockets open only from one of these.
#[derive(Clone, Debug)]
pub struct Access {
    pub(crate) address: Address,
    pub(crate) secret: Option<Secret>,
    pub(crate) timeout: Duration,
}

impl Access {
    /// Refuses any address but loopback without a secret, which also turns TLS on.
    /// An end that is silent for `timeout` counts as lost.
    pub fn new(address: Address, secret: Option<Secret>, timeout: Duration) -> Result<Self> {
        if secret.is_none() && !address.is_loopback() {
            return Err(Error::Invalid(format!(
                "{address} is not a loopback address, so it needs TLS and a shared secret; \
                 make them with `airsum secret`, and give --secret FILE"
            )));
        }
        Ok(Self {
            address,
            secret,
            timeout,
        })
    }

    /// The address.
    pub fn address(&self) -> &Address {
        &self.address
    }

    /// The time between keep-alives.
    pub(crate) fn heartbeat(&self) -> Duration {
        self.timeout / 3
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn in_the_clear(address: &str) -> Result<Access> {
        Access::new(address.parse().unwrap(), None, Duration::from_secs(1))
    }

    #[test]
    fn only_loopback_goes_without_a_secret() {
        for address in [
            "127.0.0.1:1",
            "127.8.9.1:0",
            "[::1]:1",
            "[::ffff:127.0.0.1]:1",
            " LocalHost:1 ",
        ] {
            assert!(in_the_clear(address).is_ok(), "{address}");
        }
        // An `Access` is only a value: none of these is resolved, bound or called.
        for address in [
            "0.0.0.0:1",
            "[::]:1",
            "192.0.2.1:1",
            "[::ffff:192.0.2.1]:1",
            "lab.invalid:1",
            "localhost.invalid:1",
            "127.0.0.1.invalid:1",
        ] {
            let refusal = in_the_clear(address).unwrap_err().to_string();
            assert!(refusal.contains("airsum secret"), "{address}: {refusal}");
        }
    }

    #[test]
    fn malformed_addresses_are_refused() {
        for text in [
            "",
            "7410",
            ":7410",
            "localhost",
            "::1:7410",
            "127.1:7410",
            "localhost:70000",
            "http://localhost:1",
            "localhost@lab.invalid:1",
        ] {
            assert!(text.parse::<Address>().is_err(), "{text}");
        }
    }
}
