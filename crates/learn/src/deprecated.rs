//! Names from release 0.1.0 that have been replaced.

use crate::{Examples, Matrix, network::TrainingSettings, smooth::TrainingTask};

#[deprecated(since = "0.2.0", note = "use `TrainingSettings`")]
pub type Course = TrainingSettings;

#[deprecated(since = "0.2.0", note = "use `TrainingTask`")]
pub type Lesson = TrainingTask;

impl Matrix {
    #[deprecated(since = "0.2.0", note = "use `iter_rows`")]
    pub fn each_row(&self) -> impl ExactSizeIterator<Item = &[f32]> {
        self.iter_rows()
    }

    #[deprecated(since = "0.2.0", note = "use `select_rows`")]
    #[must_use]
    pub fn of_rows(&self, rows: &[usize]) -> Self {
        self.select_rows(rows)
    }

    #[deprecated(since = "0.2.0", note = "use `select_columns`")]
    #[must_use]
    pub fn of_columns(&self, columns: &[usize]) -> Self {
        self.select_columns(columns)
    }
}

impl Examples {
    #[deprecated(since = "0.2.0", note = "use `training_rows`")]
    pub fn training(&self) -> Vec<usize> {
        self.training_rows()
    }

    #[deprecated(since = "0.2.0", note = "use `validation_rows`")]
    pub fn validation(&self) -> Vec<usize> {
        self.validation_rows()
    }
}
