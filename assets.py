"""The public names with which another package adds an asset type. See docs/adding-an-asset-type.md."""

from .models.feeder.assets.base import Asset, SitedAsset

__all__ = ["Asset", "SitedAsset"]
