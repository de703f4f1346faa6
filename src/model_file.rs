//! Model files through the link.
