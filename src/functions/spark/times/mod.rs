//! Dates, timestamps and time zones.
//!
//! A timestamp with a zone in its type is an *instant*, and one without is a *local time*: a reading of a clock.
//! The session's zone converts between the two.

pub mod arithmetic;
pub mod columns;
pub mod conversions;
pub mod formats;
pub mod parts;
mod pattern;
pub mod session_zone;
pub mod text;
pub mod truncation;
pub mod zone;
