//! Python bindings of airsum.
