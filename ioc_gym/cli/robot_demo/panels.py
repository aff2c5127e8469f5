"""Label films, and put them side by side."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw, ImageFont

CAPTION_HEIGHT, FONT_SIZE, MARGIN = 26, 15, 8  # pixels


def captioned(frame: Image.Image, label: str, metres: float) -> Image.Image:
    panel = Image.new("RGB", (frame.width, frame.height + CAPTION_HEIGHT), "white")
    panel.paste(frame, (0, CAPTION_HEIGHT))
    pen, font = ImageDraw.Draw(panel), ImageFont.load_default(FONT_SIZE)
    pen.text((MARGIN, MARGIN // 2), f"{label}: {metres:z.1f} m", "black", font)
    pen.line([(0, 0), (0, panel.height)], "white", 3)
    return panel


def side_by_side(films: Sequence[Sequence[Image.Image]]) -> list[Image.Image]:
    return [Image.fromarray(np.hstack(panels)) for panels in zip(*films, strict=True)]
