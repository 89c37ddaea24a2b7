"""The AC optimal power flow: a compiled interior point method, with Ipopt behind it."""
