"""The public repository of a course: where its files can be read, and run on Binder."""

from __future__ import annotations

import re
from urllib.parse import quote, urlsplit

from ...exceptions import CourseError


class GitRepository:
    """A public git repository at `url`, and its branch, tag or commit `ref`.

    >>> repository = GitRepository("git@github.com:OWNER/NAME.git")
    >>> repository.get_binder_url("lectures/00_start_here.ipynb")
    'https://mybinder.org/v2/gh/OWNER/NAME/HEAD?urlpath=lab%2Ftree%2Flectures%2F00_start_here.ipynb'
    """

    def __init__(self, url: str, ref: str = "HEAD") -> None:
        self.url = re.sub(r"^(?:ssh://)?git@([^:/]+)[:/]", r"https://\1/", url.strip()).rstrip("/")
        self.ref = ref
        if re.match(r"\w+://[^/]*@", self.url):
            raise CourseError("--repo contains a user name or token, which the site would publish")
        if not re.fullmatch(r"https?://[\w.-]+(:\d+)?(/[\w.~%+-]+)+", self.url):
            raise CourseError(
                f"--repo {url} is not a public repository's URL, such as "
                "https://github.com/OWNER/NAME"
            )
        self._host = urlsplit(self.url).netloc.lower().removeprefix("www.")
        self._project = urlsplit(self.url).path.strip("/").removesuffix(".git")
        if self._host == "github.com" and self._project.count("/") != 1:
            raise CourseError(
                "--repo must be https://github.com/OWNER/NAME; use --ref for a branch"
            )

    def get_binder_url(self, path: str) -> str:
        """Return the URL that starts JupyterLab on Binder and opens `path`."""
        provider = {
            "github.com": f"gh/{self._project}",
            "gitlab.com": f"gl/{quote(self._project, safe='')}",
        }.get(self._host, f"git/{quote(self.url, safe='')}")
        # Binder decodes `urlpath` and redirects to it, so the path is encoded twice.
        url_path = quote(f"lab/tree/{quote(path)}", safe="")
        return f"https://mybinder.org/v2/{provider}/{quote(self.ref, safe='')}?urlpath={url_path}"

    def get_file_url(self, path: str) -> str:
        """Return the URL that shows the file `path`, or for an unknown host the repository's."""
        if self._host not in ("github.com", "gitlab.com"):
            return self.url
        return f"https://{self._host}/{self._project}/blob/{quote(self.ref)}/{quote(path)}"
