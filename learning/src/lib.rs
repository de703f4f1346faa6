//! Federated averaging, models and data sets for airsum.
