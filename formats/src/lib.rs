//! Readers and writers for the files that airsum users type and save.
