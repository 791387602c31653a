//! The exploring and evaluating functions, beyond what the sqllogictest files can say.

mod calls;
mod properties;
mod real_files;
mod spilling;
mod stock_context;
