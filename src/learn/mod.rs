//! The mathematics, on slices. Nothing here knows SQL or DataFusion.
