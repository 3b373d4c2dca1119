"""The `creditkit` command, and the tools that it runs: course directories, grading and the site.

No notebook imports this package. Start reading at `cli`.
"""
