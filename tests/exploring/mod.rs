//! The exploring and evaluating functions against their peers.
