"""Joins the layers into a scan: backends in, outputs out. `ccs_hw` exports what is public."""
