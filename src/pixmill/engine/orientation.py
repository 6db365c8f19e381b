"""The eight ways in which a picture can be turned and mirrored."""

from pixmill.record import record


@record
class Orientation:
    """A rearrangement of a picture that first reverses some of its axes, and then may swap the two."""

    reverses_x: bool = False
    reverses_y: bool = False
    transposes: bool = False

    def then(self, other: "Orientation") -> "Orientation":
        """Return the orientation that does this one and then `other`."""
        x, y = (other.reverses_y, other.reverses_x) if self.transposes else (other.reverses_x, other.reverses_y)
        return Orientation(self.reverses_x != x, self.reverses_y != y, self.transposes != other.transposes)


UPRIGHT = Orientation()
FLIPS = {
    "none": UPRIGHT,
    "horizontal": Orientation(reverses_x=True),
    "vertical": Orientation(reverses_y=True),
    "both": Orientation(reverses_x=True, reverses_y=True),
}
# The keys are degrees clockwise.
ROTATIONS: dict[float, Orientation] = {
    0: UPRIGHT,
    90: Orientation(reverses_y=True, transposes=True),
    180: FLIPS["both"],
    270: Orientation(reverses_x=True, transposes=True),
}
# The rotation and then the flip that set a picture upright, by EXIF's number for how it is stored.
EXIF_TURNS = {
    1: (0, "none"),
    2: (0, "horizontal"),
    3: (180, "none"),
    4: (0, "vertical"),
    5: (90, "horizontal"),
    6: (90, "none"),
    7: (90, "vertical"),
    8: (270, "none"),
}
EXIF = {number: ROTATIONS[degrees].then(FLIPS[flip]) for number, (degrees, flip) in EXIF_TURNS.items()}
