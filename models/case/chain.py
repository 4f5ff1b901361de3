"""The keys by which a study names other studies as its sources. `flows.chain` acts on them."""

from pydantic import BaseModel, ConfigDict, Field


class ChainSpec(BaseModel):
    """Each key is a study's name, or the id of one run."""

    model_config = ConfigDict(extra="forbid", frozen=True, str_min_length=1)

    water_values: str | None = Field(None, description="A long-term study that values the water")
    cuts: str | None = Field(None, description="Or one that gives cuts of the future cost")
    volume_targets: str | None = Field(None, description="A study whose volumes are to be reached")
    contracts: str | None = Field(None, description="A futures study whose sales are to be met")
    policy: str | None = Field(None, description="A long-term study whose policy is simulated")

    @property
    def sources(self) -> dict[str, str]:
        return self.model_dump(exclude_none=True)


class Chained(BaseModel):
    chain: ChainSpec = Field(ChainSpec(), description="What is taken from other studies")
