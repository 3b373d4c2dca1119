"""The course site: static pages that load nothing from elsewhere, with sliders that need no server.

Start at `builder`, which `command` calls. `contents` decides what is published. `pages`,
`notebook_page` and `reference` write Sphinx's sources from `templates/`. `sphinx_build` runs Sphinx
with `doctree`, `mathml` and `search` as its hooks, and `output` writes the result.

For the sliders, `replays` starts a `recorder` process for each lecture. There `frame_recorder`
draws each explorer with `svg`, at the settings that `grid_selection` chooses. `recording` stores
the frames, and `static/player.js` replays them.
"""
