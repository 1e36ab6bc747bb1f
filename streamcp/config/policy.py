"""The part of the configuration that decides events: defaults, rules and limits."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from pydantic import Field, ValidationError, create_model, model_validator

from streamcp.config.base import MisfitError, Section, Strings
from streamcp.config.limits import Limits
from streamcp.config.patterns import labels_matcher, matcher
from streamcp.detection.settings import Settings
from streamcp.text import quoted

Labels = Mapping[str, str]

if TYPE_CHECKING:
    _SettingKeys = Section
else:
    # The keys of Settings without its checks across keys, which need the defaults filled in.
    _SettingKeys = create_model(
        "_SettingKeys",
        __base__=Section,
        **{key: (field.annotation, field) for key, field in Settings.model_fields.items()},
    )


class Match(Section):
    """The streams that a rule is for. Every condition given must hold."""

    stream: Strings = Field(
        default=("*",),
        min_length=1,
        description="A pattern for the whole name, or a list of which one must fit.",
    )
    labels: dict[str, Strings] = Field(
        default={}, description="Labels that the stream must have, each with a pattern or a list."
    )

    @model_validator(mode="before")
    @classmethod
    def _patterns_alone_are_for_the_name(cls, given: Any) -> Any:
        return {"stream": given} if isinstance(given, str | list | tuple) else given

    @model_validator(mode="after")
    def _has_a_condition(self) -> Self:
        if not self.labels and "stream" not in self.model_fields_set:
            raise ValueError('set `stream` or `labels`; to match every stream, write "*"')
        return self

    def compile(self) -> Callable[[str, Labels], bool]:
        name_fits, labels_fit = matcher(self.stream), labels_matcher(self.labels)
        return lambda name, labels: name_fits(name) and labels_fit(labels)


class Rule(_SettingKeys):
    """What differs from `defaults` for some streams. It also takes every key of `defaults`."""

    name: str | None = Field(
        default=None, min_length=1, description="What `streamcp check` calls this rule."
    )
    match: Match = Field(description="The streams. A pattern alone is short for `{stream: ...}`.")
    extends: str | None = Field(
        default=None, description="The `name` of a rule whose settings and labels it starts from."
    )
    labels: dict[str, str] = Field(
        default={}, description="Added to events, in place of the stream's own of the same name."
    )
    ignore: bool = Field(default=False, description="Drop these streams' readings.")


class Decision(NamedTuple):
    """How a stream is treated."""

    rule: str
    settings: Settings
    labels: Labels  # the stream's own and the rule's
    ignore: bool


class Policy(Section):
    """Everything but the records that a partition's events depend on."""

    defaults: Settings = Field(default=Settings(), description="Detector settings.")
    rules: tuple[Rule, ...] = Field(
        default=(), description="Tried in order; a stream gets the first that matches."
    )
    limits: Limits = Field(default=Limits(), description="What a worker refuses.")

    @model_validator(mode="after")
    def _rules_fit_the_defaults(self) -> Self:
        for position in range(len(self.rules)):
            try:
                self._resolve(position)
            except ValidationError as error:
                cause = error.errors()[0]["ctx"]["error"]
                raise MisfitError(str(cause), "rules", position) from None
        return self

    def _resolve(self, position: int) -> tuple[Settings, Labels]:
        """A rule's settings and labels, over those of the rules that it extends."""
        line = [position]
        while (name := self.rules[line[0]].extends) is not None:
            named = [k for k, rule in enumerate(self.rules) if rule.name == name]
            if len(named) != 1:
                found = f"{len(named)} rules are" if named else "no rule is"
                raise MisfitError(f"{found} named {quoted(name)}", "rules", line[0], "extends")
            if named[0] in line:
                raise MisfitError(f"{quoted(name)} extends itself", "rules", line[0], "extends")
            line.insert(0, named[0])
        settings, labels = self.defaults.model_dump(), dict[str, str]()
        for rule in (self.rules[k] for k in line):
            settings |= rule.model_dump(include=set(Settings.model_fields), exclude_unset=True)
            labels |= rule.labels
        return Settings(**settings), labels

    def decide(self, name: str, labels: Labels) -> Decision:
        for matches, (rule, settings, added, ignore) in self._compiled_rules:
            if matches(name, labels):
                return Decision(rule, settings, {**labels, **added} if added else labels, ignore)
        return Decision("defaults", self.defaults, labels, False)

    def to_dict(self) -> dict[str, Any]:
        """A form for JSON that does not lean on this release's default values."""
        rules = [rule.model_dump(mode="json", exclude_unset=True) for rule in self.rules]
        return {**self.model_dump(mode="json", include={"defaults", "limits"}), "rules": rules}

    @property
    def all_settings(self) -> list[Settings]:
        return [self.defaults, *(decision.settings for _, decision in self._compiled_rules)]

    @property
    def rule_titles(self) -> list[str]:
        return [rule.name or f"rules[{position}]" for position, rule in enumerate(self.rules)]

    @cached_property
    def _compiled_rules(self) -> list[tuple[Callable[[str, Labels], bool], Decision]]:
        compiled = []
        for position, (title, rule) in enumerate(zip(self.rule_titles, self.rules, strict=True)):
            decision = Decision(title, *self._resolve(position), rule.ignore)
            compiled.append((rule.match.compile(), decision))
        return compiled
