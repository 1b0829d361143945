//! What the feeds report of themselves.
