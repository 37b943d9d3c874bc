# SPDX-License-Identifier: LGPL-3.0-or-later
"""Keep a build folder's copy of Ganesha in step with the patch series.

    pristine/  the two tarballs, unpacked
    applied/   each file that the series touches, as the series leaves it
    ganesha/   the tree that is compiled, which a developer may edit
"""

import argparse
import difflib
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path


def patches_in(folder):
    return [patch for kind in ("fixes", "hooks")
            for patch in sorted((folder / kind).glob("*.patch"))]


def touched_by(patch):
    return set(re.findall(r"^\+\+\+ b/(\S+)", patch.read_text(), re.M))


def read(path):
    return path.read_bytes() if path.exists() else None


def write(path, content):
    if content is None:
        path.unlink(missing_ok=True)
    else:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)


def files_under(folder):
    return {str(path.relative_to(folder)) for path in folder.rglob("*")
            if path.is_file()}


def states(pristine, patches, names=()):
    """Return {name: content} before the first patch and after each one.

    It covers the files that the patches touch, and those in names.
    """
    names = set(names).union(*map(touched_by, patches))
    result = [{name: read(pristine / name) for name in names}]
    with tempfile.TemporaryDirectory(dir=pristine.parent) as scratch:
        for name, content in result[0].items():
            write(Path(scratch, name), content)
        for patch in patches:
            run = subprocess.run(
                ["patch", "-p1", "--fuzz=0", "--force", "--reject-file=-",
                 "--no-backup-if-mismatch", "--input", patch.resolve()],
                cwd=scratch, stdout=subprocess.PIPE, text=True)
            if run.returncode:
                sys.exit(f"{run.stdout}{patch} does not apply")
            result.append({name: read(Path(scratch, name)) for name in names})
    return result


def diff(before, after, context=2):
    """A unified diff between two states."""
    return b"".join(
        line for name in sorted(after)
        for line in difflib.diff_bytes(
            difflib.unified_diff, (before[name] or b"").splitlines(True),
            after[name].splitlines(True),
            b"/dev/null" if before[name] is None else f"a/{name}".encode(),
            f"b/{name}".encode(), n=context))


def as_applied(build, name):
    """A file of ganesha/ as it was before any edit by hand."""
    content = read(build / "applied" / name)
    return read(build / "pristine" / name) if content is None else content


def unpack(build, ganesha, ntirpc):
    stamp = build / "pristine.stamp"
    wanted = f"{ganesha.name} {ntirpc.name}\n".encode()
    if read(stamp) == wanted and (build / "ganesha").is_dir():
        return
    for tree in ("pristine", "applied", "ganesha"):
        shutil.rmtree(build / tree, ignore_errors=True)
    for tarball, folder in ((ganesha, "pristine"),
                            (ntirpc, "pristine/src/libntirpc")):
        (build / folder).mkdir(parents=True, exist_ok=True)
        subprocess.run(["tar", "-xf", tarball, "--strip-components=1",
                        "--no-same-owner", "--touch", "-C", build / folder],
                       check=True)
    shutil.copytree(build / "pristine", build / "ganesha", symlinks=True)
    write(stamp, wanted)


def update(build, patches):
    """Rewrite just the files whose patched content has changed."""
    tree = build / "ganesha"
    final = states(build / "pristine", patches,
                   files_under(build / "applied"))[-1]
    changed = {name: content for name, content in final.items()
               if content != as_applied(build, name)}
    for name, content in changed.items():
        if read(tree / name) not in (content, as_applied(build, name)):
            sys.exit(f"{tree / name} has edits that the changed patches "
                     f"would overwrite. To drop them, remove {tree}.")
    for name, content in changed.items():
        if read(tree / name) != content:
            write(tree / name, content)
        write(build / "applied" / name, content)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name in ("build", "ganesha", "ntirpc", "--patches"):
        parser.add_argument(name, type=Path)
    args = parser.parse_args()
    unpack(args.build, args.ganesha, args.ntirpc)
    update(args.build, patches_in(args.patches) if args.patches else [])


if __name__ == "__main__":
    main()
