"""Writers for one file or a folder of shards, and the publishing of what they wrote."""
