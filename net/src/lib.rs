//! The control channel between airsum hosts.
