//! The calls about feeds.
