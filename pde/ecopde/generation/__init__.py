"""From symbolic equations to source code. Imported only when the cache lacks an entry."""
