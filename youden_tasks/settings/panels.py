"""Settings for panels, which combine several markers into one fitted score."""

from collections.abc import Iterator

from pydantic import BaseModel, Field

from youden_tasks.settings.fields import STRICT, Settings, Texts

# The name of the panel that the setting panel_size fits.
BEST = "best"


class PanelSettings(BaseModel):
    """One panel's settings."""

    model_config = STRICT

    markers: Texts = ()
    """Names or globs of its candidates. If unset: every measured marker."""
    size: int | None = Field(default=None, ge=1)
    """The most markers to choose among them. If unset, every candidate is used."""
    baseline: Texts = ()
    """Columns or markers that are always in the panel, and are the model that it must beat."""


class CombiningSettings(Settings):
    """Panels"""

    panel_size: int | None = Field(None, ge=1)
    """Fit and cross-validate the panel "best", of at most this many markers."""
    panel: dict[str, PanelSettings] = {}
    """Panels to fit and cross-validate, by name."""

    def _contradictions(self) -> Iterator[str]:
        yield from super()._contradictions()
        if self.panel_size and BEST in self.panel and self.panel[BEST].size:
            yield f"The settings panel_size and panel.{BEST}.size say the same. Leave one out."
        if any(not name.strip() for name in self.panel):
            yield "A panel needs a name."
        if panels_of(self) and getattr(self, "pool_size", 1) > 1:
            yield "A panel scores individuals, so it cannot go with pool_size."


def panels_of(settings: CombiningSettings) -> dict[str, PanelSettings]:
    """Return the study's panels by name, with the one of panel_size."""
    if not settings.panel_size:
        return settings.panel
    best = settings.panel.get(BEST, PanelSettings())
    return settings.panel | {BEST: best.model_copy(update={"size": settings.panel_size})}


def baseline_names(settings: CombiningSettings) -> tuple[str, ...]:
    """Return what the baselines of all the panels name, each once."""
    return tuple(dict.fromkeys(name for one in settings.panel.values() for name in one.baseline))
