"""List the pixel formats."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    pass


def run(args: argparse.Namespace) -> None:
    from pixmill.model.formats.catalogue import find_format, formats

    print(f"{'name':16}{'family':8}{'planes':8}{'chroma':8}bits")
    for format in map(find_format, formats()):
        chroma = "x".join(map(str, format.chroma)) if format.is_subsampled else "-"
        depths = " ".join(str(field.depth) for field in format.fields if field)
        print(f"{format.name:16}{format.family.value:8}{len(format.planes):<8}{chroma:8}{depths}")
