"""Canon CanoScan LiDE flatbeds with the Philips CP2155 chip."""
