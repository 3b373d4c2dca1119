"""Combine many images into contact sheets, for visual review."""

import itertools
import math
from pathlib import Path

from matplotlib import font_manager
from PIL import Image, ImageDraw, ImageFont

COLUMN_COUNT = 3
ROW_COUNT = 4
TILE_SIZE = (640, 360)
CAPTION_HEIGHT = 22


def write_sheets(tiles, stem: Path):
    """Write (caption, image) pairs, twelve to a sheet, as STEM-1.png and so on. Yield the paths."""
    font = ImageFont.truetype(font_manager.findfont("DejaVu Sans"), 15)
    cell_width = TILE_SIZE[0] + 8
    cell_height = TILE_SIZE[1] + CAPTION_HEIGHT + 4
    stem.parent.mkdir(parents=True, exist_ok=True)
    batches = itertools.batched(tiles, COLUMN_COUNT * ROW_COUNT, strict=False)
    for sheet_number, batch in enumerate(batches, 1):
        row_count = math.ceil(len(batch) / COLUMN_COUNT)
        sheet = Image.new("RGB", (COLUMN_COUNT * cell_width, row_count * cell_height), "#444444")
        for index, (caption, image) in enumerate(batch):
            row, column = divmod(index, COLUMN_COUNT)
            left = column * cell_width + 4
            top = row * cell_height
            image.thumbnail(TILE_SIZE, Image.Resampling.LANCZOS)
            sheet.paste(image, (left, top + CAPTION_HEIGHT))
            ImageDraw.Draw(sheet).text((left, top + 2), caption[:75], "white", font)
        path = Path(f"{stem}-{sheet_number}.png")
        sheet.save(path, compress_level=1)
        yield path
