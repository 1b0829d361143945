//! The results of evaluations.
