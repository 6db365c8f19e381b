"""Draws the figure of the fits, the anchor and the crops. Each panel is a result of `pixmill.convert`.

python docs/fits.py docs/fits.png
"""

import sys

from PIL import Image, ImageDraw, ImageFont

import pixmill

SIZE = (100, 100)
PANELS = [
    {"fit": "stretch"},
    {"fit": "contain"},
    {"fit": "cover"},
    {"fit": "inside"},
    {"fit": "outside"},
    {"fit": "contain", "anchor": "top", "pad": 114},
    {"fit": "cover", "anchor": "right"},
    {"fit": "outside", "center_crop": (140, 70)},
    {"crop": (10, 10, 70, 70)},
    {"crop": (10, 10, 70, 70), "fit": "contain", "enlarge": False},
    {"crop": (160, -30, 120, 120), "pad": 114},
]
COLUMNS, CELL_WIDTH, CELL_HEIGHT = 4, 240, 190
PICTURE_CENTRE, CAPTION_TOP = 70, 136  # rows within a cell


def draw_scene():
    """Draw a sun, a house and a tree, at 240x120."""
    scene = Image.new("RGB", (960, 480), "#bfe0f5")
    pen = ImageDraw.Draw(scene)
    pen.rectangle((0, 380, 960, 480), "#7cb663")
    pen.ellipse((80, 80, 280, 280), "#f6c444")
    pen.rectangle((380, 240, 580, 420), "#f7f1e3")
    pen.polygon([(350, 240), (480, 110), (610, 240)], "#c8553d")
    pen.rectangle((455, 320, 505, 420), "#6b4a33")
    pen.rectangle((805, 240, 835, 420), "#6b4a33")
    pen.ellipse((730, 90, 910, 270), "#2f7d4f")
    return pixmill.convert(scene, size=(240, 120), filter="area").to_pillow()


def draw_panel(picture, caption, *, marks_size):
    """Draw a picture above the lines of its caption. With `marks_size`, an outline shows the size that was asked."""
    panel = Image.new("RGB", (CELL_WIDTH, CELL_HEIGHT), "white")
    pen, x, y = ImageDraw.Draw(panel), CELL_WIDTH // 2, PICTURE_CENTRE
    panel.paste(picture, (x - picture.width // 2, y - picture.height // 2))
    if marks_size:
        pen.rectangle((x - SIZE[0] // 2 - 1, y - SIZE[1] // 2 - 1, x + SIZE[0] // 2, y + SIZE[1] // 2), outline="#d0d")
    for row, line in enumerate(caption):
        pen.text((x, CAPTION_TOP + 17 * row), line, "#222", ImageFont.load_default(14), anchor="ma")
    return panel


def draw_figure():
    """Draw the source, and then the result of each set of options."""
    scene = draw_scene()
    panels = [draw_panel(scene, ["The source, 240x120", f"Each outline is size={SIZE}"], marks_size=False)]
    for options in PANELS:
        caption = [f"{name}={value!r}".replace("'", '"') for name, value in options.items()]
        panels.append(draw_panel(pixmill.convert(scene, size=SIZE, **options).to_pillow(), caption, marks_size=True))
    figure = Image.new("RGB", (COLUMNS * CELL_WIDTH + 20, len(panels) // COLUMNS * CELL_HEIGHT + 10), "white")
    for index, panel in enumerate(panels):
        figure.paste(panel, (10 + index % COLUMNS * CELL_WIDTH, index // COLUMNS * CELL_HEIGHT))
    return figure


if __name__ == "__main__":
    draw_figure().quantize(128, dither=Image.Dither.NONE).save(sys.argv[1], optimize=True)
