//! FutureSDR graphs and the round protocol of airsum.
