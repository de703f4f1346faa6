//! A virtual SoapySDR driver over the simulated air of airsum.
