//! `rotorwatch feed`.
