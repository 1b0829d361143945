//! Names from release 0.1.0 that have been replaced.

use rotorwatch_domain::{FarmId, Result};

use crate::{Key, Page, PageRequest, Records, Segment, Writer};

impl Records {
    #[deprecated(since = "0.2.0", note = "use `write_or_dry_run`")]
    pub async fn write_unless<T: Send + 'static>(
        &self,
        dry_run: bool,
        write: impl FnOnce(&mut Writer) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.write_or_dry_run(dry_run, write).await
    }
}

impl<T> Key<T> {
    #[deprecated(since = "0.2.0", note = "use `name_prefix`")]
    #[must_use]
    pub fn starting(self, text: &str) -> Self {
        self.name_prefix(text)
    }
}

impl PageRequest {
    #[deprecated(since = "0.2.0", note = "use `across_farms`")]
    pub fn across<T>(
        self,
        farms: &[FarmId],
        list_farm: impl Fn(Option<&FarmId>, &Self) -> Result<Page<T>>,
    ) -> Result<Page<T>> {
        self.across_farms(farms, list_farm)
    }
}

impl Segment {
    #[deprecated(since = "0.2.0", note = "use `runs_to_merge`")]
    pub fn due(segments: &[Self]) -> Vec<Vec<Self>> {
        Self::runs_to_merge(segments)
    }
}
