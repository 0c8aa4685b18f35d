"""Work on Arrow arrays and schemas, which all table formats share."""
