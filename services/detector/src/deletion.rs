//! Deleting a farm. The detector first records that it is doing so, and after a kill it goes on from there.
//!
//! It never deletes a farm merely because the registry does not know it: that may be a registry from an old backup.

use rotorwatch_domain::{Code, FarmContents, FarmId, Result};
use rotorwatch_rpc::Retry;
use rotorwatch_store::Table;

use crate::{
    Detector, alarms, moving,
    placement::{self, Holding},
};

/// Who asked for each deletion that is under way, by farm.
const REQUESTERS: Table<String> = Table::new("deletion");

impl Detector {
    /// Gives what goes.
    pub(crate) async fn delete(
        &self,
        id: &FarmId,
        by: String,
        dry_run: bool,
    ) -> Result<FarmContents> {
        let farm = self.farm(id).await?;
        farm.rows.history.unspool().await?;
        let in_registry = self.registry.forget_farm(id, by.clone(), true).await?;
        let (objects, bytes) = self.objects.history_size(id).await?;
        let counted_farm = id.clone();
        let alarms = self
            .records
            .read(move |records| alarms::of_farm(records, &counted_farm))
            .await?;
        let contents = FarmContents {
            alarms: alarms.len() as u64,
            objects: in_registry.objects + objects,
            bytes: in_registry.bytes + bytes,
            ..in_registry
        };
        if dry_run {
            return Ok(contents);
        }
        let key = REQUESTERS.key().name(id);
        self.records
            .write(move |records| records.put(key, &by))
            .await?;
        self.freeze(&farm, Holding::Deleting).await?;
        if let Err(error) = self.finish_deletion(id).await {
            self.spawn(self.clone().keep_deleting(id.clone()));
            return Err(error.at("the deletion is not done, and goes on by itself"));
        }
        Ok(contents)
    }

    pub(crate) async fn keep_deleting(self, farm: FarmId) {
        let work = format!("the deletion of farm {farm}");
        Retry::default()
            .until_done(&work, || self.finish_deletion(&farm))
            .await;
    }

    async fn finish_deletion(&self, farm: &FarmId) -> Result<()> {
        self.objects.delete_history(farm).await?;
        let key = REQUESTERS.key().name(farm);
        let by = self
            .records
            .read(move |records| records.get(&key))
            .await?
            .unwrap_or_default();
        match self.registry.forget_farm(farm, by, false).await {
            Err(error) if error.code != Code::NotFound => return Err(error),
            _ => {}
        }
        let id = farm.clone();
        let wiping = self.records.write(move |records| {
            moving::forget(records, &id)?;
            alarms::forget_steps(records, &id)?;
            records.delete(REQUESTERS.key().name(&id));
            records.delete(placement::key(&id));
            Ok(())
        });
        wiping.await?;
        tracing::info!(%farm, "farm deleted");
        self.start_deliveries().await
    }
}
