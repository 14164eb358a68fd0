"""An engine's project: its thetatune.toml and its git clone."""
