"""What all sections of the region file share."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, PlainSerializer

from emsgeo.addresses import public_address

Count = Annotated[int, Field(ge=0)]
Amount = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Share = Annotated[float, Field(ge=0, le=1)]
# The settings go into summary.json.
Address = Annotated[str, PlainSerializer(public_address, when_used="json")]


class Section(BaseModel):
    """A table of the region file: no unknown key, no NaN, no text where a number belongs."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class Source(Section):
    """A file, given as a URL or as a path, which is absolute once the region file is loaded."""

    source: Address
    sha256: Annotated[str, Field(pattern=r"^[0-9a-fA-F]{64}$")] | None = None

    @property
    def is_url(self) -> bool:
        return self.source.lower().startswith(("http://", "https://"))
