//! Charts as Arrow values, and their pictures.
