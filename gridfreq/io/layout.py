"""What `save` changes for the sake of other programs, and `open_dataset` changes back."""

import json
from collections.abc import Hashable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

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
    #: The text of the attributes that were replaced or removed.
    replaced: dict[str, dict[str, str]] = field(default_factory=dict)
    #: The coordinates that were added.
    coords: list[str] = field(default_factory=list)
    #: The coordinates that were the levels of a stacked dimension.
    stacked: dict[str, list[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, data: xr.Dataset) -> "Changes":
        """Those that a file lists."""
        try:
            return cls(**json.loads(data.attrs.get(ATTRIBUTE, "{}")))
        except (TypeError, ValueError):
            return cls()

    def add(self, data: xr.Dataset, name: Hashable, attrs: Mapping[str, Any]) -> None:
        """Give a variable, or the file, those of the attributes that it lacks."""
        own = _attrs_of(data, name)
        for key, value in attrs.items():
            if key not in own:
                own[key] = value
                self.added.setdefault(str(name), []).append(key)

    def replace(self, data: xr.Dataset, name: Hashable, key: str, text: str | None) -> None:
        """Set an attribute, or remove it if `text` is None."""
        own = _attrs_of(data, name)
        if key in own and key not in self.added.get(str(name), []):
            self.replaced.setdefault(str(name), {})[key] = str(own[key])
        own.pop(key, None)
        if text is not None:
            self.add(data, name, {key: text})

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
        data = data.drop_vars(self.coords, errors="ignore").copy()
        del data.attrs[ATTRIBUTE]
        for owner, keys in self.added.items():
            for key in keys:
                _attrs_of(data, owner).pop(key, None)
        for owner, attrs in self.replaced.items():
            _attrs_of(data, owner).update(attrs)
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


def _attrs_of(data: xr.Dataset, name: Hashable) -> dict[Any, Any]:
    """Another program may have dropped the variable since."""
    if name == "":
        return data.attrs
    return data.variables[name].attrs if name in data.variables else {}
