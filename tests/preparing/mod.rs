//! The preparing functions against their peers.
