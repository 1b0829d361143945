use rotorwatch_domain::{AccessRole, FarmId, Grant, Result, Shard, Token};
use rotorwatch_proto::v1;

use super::{Wire, names, parsed, required, wire_enum};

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
        let mut farms: Vec<FarmId> = parsed(message.farms)?;
        farms.sort();
        farms.dedup();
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
            revoked_by: Some(message.revoked_by).filter(|name| !name.is_empty()),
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
        let v1::Shard {
            number,
            url,
            farms,
            error,
        } = message;
        let farms = farms
            .iter()
            .map(|name| name.parse())
            .collect::<Result<_>>()?;
        Ok(Self {
            number,
            url,
            farms,
            error: Some(error).filter(|error| !error.is_empty()),
        })
    }
}

/// A piece of a backup, with its file's path.
impl Wire for (String, Vec<u8>) {
    type Message = v1::BackupPiece;

    fn to_wire(self) -> v1::BackupPiece {
        v1::BackupPiece {
            path: self.0,
            chunk: self.1,
        }
    }

    fn from_wire(message: v1::BackupPiece) -> Result<Self> {
        Ok((message.path, message.chunk))
    }
}
