//! k-means, LDA and ALS, beyond what the sqllogictest files can say.

mod peers;
mod properties;
mod scripts;
