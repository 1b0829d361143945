//! Access tokens, shards and the pieces of a backup.

use rotorwatch_domain::{AccessRole, Grant, Result, Shard, Token};
use rotorwatch_proto::v1;

use super::{Wire, names, non_empty, required, sorted_farms, wire_enum};

wire_enum!(AccessRole: Viewer, Ingest, Operator, Admin, Service);

impl Wire for Grant {
    type Message = v1::Grant;

    fn to_wire(self) -> v1::Grant {
        v1::Grant {
            name: self.name.to_string(),
            role: self.role.to_wire(),
            farms: names(&self.farms),
        }
    }

    fn from_wire(message: v1::Grant) -> Result<Self> {
        let farms = sorted_farms(message.farms)?;
        Ok(Self {
            name: message.name.parse()?,
            role: Wire::from_wire(message.role)?,
            farms,
        })
    }
}

impl Wire for Token {
    type Message = v1::Token;

    fn to_wire(self) -> v1::Token {
        v1::Token {
            grant: Some(self.grant.to_wire()),
            created_at: Some(self.created_at.to_wire()),
            created_by: self.created_by,
            expires_at: self.expires_at.to_wire(),
            revoked_at: self.revoked_at.to_wire(),
            revoked_by: self.revoked_by.unwrap_or_default(),
        }
    }

    fn from_wire(message: v1::Token) -> Result<Self> {
        Ok(Self {
            grant: required(message.grant, "grant")?,
            created_at: required(message.created_at, "created_at")?,
            created_by: message.created_by,
            expires_at: Wire::from_wire(message.expires_at)?,
            revoked_at: Wire::from_wire(message.revoked_at)?,
            revoked_by: non_empty(message.revoked_by),
        })
    }
}

impl Wire for Shard {
    type Message = v1::Shard;

    fn to_wire(self) -> v1::Shard {
        v1::Shard {
            number: self.number,
            url: self.url,
            farms: names(&self.farms),
            error: self.error.unwrap_or_default(),
        }
    }

    fn from_wire(message: v1::Shard) -> Result<Self> {
        let farms = message
            .farms
            .iter()
            .map(|name| name.parse())
            .collect::<Result<_>>()?;
        Ok(Self {
            number: message.number,
            url: message.url,
            farms,
            error: non_empty(message.error),
        })
    }
}

/// A piece of a backup: a file's path, and a chunk of its contents.
impl Wire for (String, Vec<u8>) {
    type Message = v1::BackupPiece;

    fn to_wire(self) -> v1::BackupPiece {
        let (path, chunk) = self;
        v1::BackupPiece { path, chunk }
    }

    fn from_wire(message: v1::BackupPiece) -> Result<Self> {
        Ok((message.path, message.chunk))
    }
}
