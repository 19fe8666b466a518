"""What a pipeline that was written for ag-ui-adk would lose here."""

from collections.abc import Iterator

from footlights.topology.checks.findings import Finding, Setting
from footlights.topology.inference.plan import Plan

_INSTEAD = {"user_id_extractor": "Hooks(identify=...)", "run_config_factory": "Hooks(run_config=...)"}


def differences(plan: Plan) -> Iterator[Finding]:
    root, on, off = plan.root, Setting(None, "ag_ui_adk", True), Setting(None, "ag_ui_adk", False)
    if plan.config.ag_ui_adk is None and (why := _need(plan)):
        advice = f"Write {on} at the top of footlights.toml to do as ag-ui-adk does, or {off} to go without."
        yield Finding("ag_ui_adk", root.path, f"{why} {advice}")
    for name in root.node.ag_ui_adk.unused if plan.config.ag_ui_adk is not False else ():
        instead = _INSTEAD.get(name, f"{name}=...")
        message = f"Its ADKAgent's {name} is not used here. Give the Gateway {instead}, and remove it there."
        yield Finding("unused_argument", root.path, message)
    if any(place.node.ag_ui_adk.toolset for place in plan.places.values()):
        for place in plan.places.values():
            if place.node.kind == "agent" and place.marks.client_tools and not place.node.ag_ui_adk.toolset:
                why = "Another agent has an AGUIToolset, so client_tools gives this one nothing."
                yield Finding("no_toolset", place.path, f"{why} Add AGUIToolset() to its tools.")


def _need(plan: Plan) -> str | None:
    config, facts = plan.config, plan.root.node.ag_ui_adk
    if facts.wrapper_settings:
        return f"What its ADKAgent sets is not used: {', '.join(facts.wrapper_settings)}."
    if facts.lacks_generator and not config.a2ui:
        return "Its instruction names generate_a2ui, which it lacks when the client offers render_a2ui."
    has_toolset = any(place.node.ag_ui_adk.toolset for place in plan.places.values())
    if has_toolset and any(each.confirm is None for each in config.predict_state):
        return "No confirm_changes call follows predicted state, so a page's dialog for it never opens."
    return None
