"""The ``follow_path`` executable."""

from functools import partial

from rampc_ros.nodes.process import run_node

main = partial(run_node, "follow_path")

if __name__ == "__main__":
    raise SystemExit(main())
