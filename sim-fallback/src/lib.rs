//! The simulated air and radios of airsum.
