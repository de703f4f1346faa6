//! Signal processing and power laws for airsum.
