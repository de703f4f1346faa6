//! Power laws.
