"""What `save` changes for the sake of other programs, and `open_dataset` changes back."""

import json
from collections.abc import Hashable
from dataclasses import asdict, dataclass, field

import xarray as xr

#: The global attribute that lists the changes, as JSON.
ATTRIBUTE = "gridfreq_layout"


@dataclass
class Changes:
    """Each is keyed by the names in the file, in which "" stands for the file itself."""

    #: The names that the file could not hold.
    names: dict[str, str] = field(default_factory=dict)
    #: The order that a variable's dimensions had.
    dims: dict[str, list[str]] = field(default_factory=dict)
    #: The attributes that were added.
    added: dict[str, list[str]] = field(default_factory=dict)
    #: The coordinates that were the levels of a stacked dimension.
    stacked: dict[str, list[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, data: xr.Dataset) -> "Changes":
        """Those that a file lists."""
        try:
            return cls(**json.loads(data.attrs.get(ATTRIBUTE, "{}")))
        except (TypeError, ValueError):
            return cls()

    def attrs(self) -> dict[str, str]:
        """The global attribute."""
        return {ATTRIBUTE: json.dumps({kind: made for kind, made in asdict(self).items() if made})}

    def dims_of(self, name: Hashable, variable: xr.Variable) -> tuple[Hashable, ...]:
        """A variable's earlier order, unless another program has changed its dimensions since."""
        dims = tuple(self.dims.get(str(name), ()))
        return dims if set(dims) == set(variable.dims) else variable.dims

    def undone(self, data: xr.Dataset) -> xr.Dataset:
        """`data` as they were saved. A variable that is still lazy must be in order already."""
        if ATTRIBUTE not in data.attrs:
            return data
        data = data.copy()
        del data.attrs[ATTRIBUTE]
        for owner, keys in self.added.items():
            if not owner or owner in data.variables:
                attrs = data.variables[owner].attrs if owner else data.attrs
                for key in keys:
                    attrs.pop(key, None)
        for name, variable in list(data.variables.items()):
            if (dims := self.dims_of(name, variable)) != variable.dims:
                data[name] = variable.load().transpose(*dims)
        for dim, levels in self.stacked.items():
            whole = all(name in data.coords and data[name].dims == (dim,) for name in levels)
            if whole and dim not in data.variables:
                data = data.set_xindex(levels)
        present = {*data.variables, *data.dims}
        names = {new: old for new, old in self.names.items() if new in present}
        return data.rename({new: old for new, old in names.items() if old not in present})
