"""The command `epijax diseases`."""

from epijax.cli.command import Command


def command() -> None:
    """List the presets for --disease, with their sources."""
    from epijax.catalog.diseases import presets  # the catalogue imports JAX, which --help does without

    for name, disease in presets().items():
        print(f"{name}: {disease.title}. {disease.caution}".strip())
        for wait in disease.waits:
            print(f"  {wait.kind}: mean {wait.mean}, sd {wait.sd}. {wait.source}\n    {wait.provenance}")
        print()
    print("In days, with 95% intervals in brackets. A preset's delay is its incubation period, which ends at onset.")
    print("Use one as in: epijax fit outbreak --data cases.csv --disease measles")


PART = Command(command, place=30, flags={})
