//! Federated learning over the air.
