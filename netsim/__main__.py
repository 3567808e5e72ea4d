import os
import sys

if __name__ == "__main__":
    # `python -m` puts the working folder first on the import path, where a user's signal.py would
    # replace Python's. It stays, in last place, only if it holds netsim or a plugin may need it.
    if not sys.flags.safe_path and sys.path[0] == os.getcwd():  # noqa: PTH109
        folder = sys.path.pop(0)
        from pathlib import Path  # only now, as it imports more

        if Path(folder) == Path(__file__).parents[1] or any("--plugin" in a for a in sys.argv):
            sys.path.append(folder)

    from netsim.cli import main

    main()
