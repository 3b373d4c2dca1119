"""Record the digests by which `creditkit update` recognises a release's unedited notebooks.

PYTHONPATH=tests/helpers python tests/released/record_notebooks.py COMMIT...
"""

import json
import sys

from directories import read_released_files

from creditkit.teaching.updates.manifest import RELEASED_VERSIONS_PATH, compute_file_version

if __name__ == "__main__":
    versions = json.loads(RELEASED_VERSIONS_PATH.read_bytes())
    for commit in sys.argv[1:]:
        for name, content in read_released_files(commit).items():
            version = list(compute_file_version(name, content))
            if version not in versions.setdefault(name, []):
                versions[name].append(version)
    rows = [f"{json.dumps(name)}: {json.dumps(versions[name])}" for name in sorted(versions)]
    RELEASED_VERSIONS_PATH.write_text("{\n" + ",\n".join(rows) + "\n}\n", "utf-8")
