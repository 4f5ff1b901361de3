"""The `[chain]` keys, by which a study takes some of its inputs from other studies."""

from pydantic import BaseModel, ConfigDict, Field


class ChainSpec(BaseModel):
    """The studies that this one takes inputs from. Each key is a study's name or a run's id."""

    model_config = ConfigDict(extra="forbid", frozen=True, str_min_length=1)

    water_values: str | None = Field(
        None, description="The long-term study, or its run, that gives the water values"
    )
    cuts: str | None = Field(
        None, description="The long-term study, or its run, that gives the cuts of the future cost"
    )
    volume_targets: str | None = Field(
        None, description="The study, or its run, whose volumes are this one's minimum end volumes"
    )
    contracts: str | None = Field(
        None, description="The futures study, or its run, whose contracts must be delivered"
    )
    policy: str | None = Field(
        None, description="The long-term study, or its run, whose stored policy is simulated"
    )

    @property
    def sources(self) -> dict[str, str]:
        """The keys that are set, with the study or run that each names."""
        return self.model_dump(exclude_none=True)


class ChainKeys(BaseModel):
    """The base of any set of keys that has a `[chain]` table."""

    chain: ChainSpec = Field(ChainSpec(), description="The inputs taken from other studies")
