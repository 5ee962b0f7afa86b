"""Starting, stopping and watching daemons: on this node, through systemd, or on a cluster."""
