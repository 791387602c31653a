//! The exploring and evaluating functions, beyond what the sqllogictest files can say.

mod bank;
mod calls;
mod properties;
mod spilling;
mod stock_context;
