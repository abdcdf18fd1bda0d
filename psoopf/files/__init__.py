"""Tables, TOML and whole writes, as people save them."""
