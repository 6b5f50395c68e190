"""The four methods that Gnoatto and Grasselli compare. Each is a `Method`."""
