"""Carry what a user has added to a result file into the file that takes its place."""

from typing import TYPE_CHECKING

from ecopde.inputs.layout import CHECKPOINT, DIAGNOSTICS, SERIES, STEP_SERIES

if TYPE_CHECKING:
    import h5py

WRITTEN_LATER = {f"/{STEP_SERIES}/{name}" for name in ("t", *SERIES)}
REFERENCES = ("DIMENSION_LIST", "REFERENCE_LIST")  # attributes that point into the old file


def copy_additions(old: "h5py.File", new: "h5py.File") -> None:
    """All the groups, datasets and attributes that the new file lacks, except ecopde's own."""
    import h5py

    copied: list[str] = []

    def visit(name: str, item: "h5py.HLObject") -> None:
        if item.name in WRITTEN_LATER or item.name.startswith(f"/{CHECKPOINT}/"):
            return
        if name not in new and isinstance(item, h5py.Group):
            new.create_group(name)
        elif name not in new:
            old.copy(item, new, name, without_attrs=True)
            copied.append(name)
        for key in item.attrs.keys() - new[name].attrs.keys() - {*REFERENCES, "summary" * (name == DIAGNOSTICS)}:
            new[name].attrs.create(key, item.attrs[key], dtype=item.attrs.get_id(key).dtype)

    visit("/", old)
    old.visititems(visit)
    for name in (name for name in copied if isinstance(old[name], h5py.Dataset)):
        for length, before, after in zip(old[name].shape or (), old[name].dims, new[name].dims):
            for scale in before.values():
                if scale.name in new and len(new[scale.name]) == length:  # t is longer in an extended run
                    after.attach_scale(new[scale.name])
