"""The fit on an instrument that HCIPy alone simulates."""
