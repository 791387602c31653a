//! The scorer, the server and `ctrsql init`.
