"""Where two rules meet: small cases that random pipelines turned up."""

from google.adk.workflow import node

from tests.support.agents import agent, chain, loop, sequence

from .examples import InTurn, assert_shows, backstage, function


def test_a_function_node_can_run_a_loop(run):
    @node(rerun_on_resume=True)
    async def parent(ctx):
        await ctx.run_node(loop(backstage("writer")), "Go.")
        return "Mine."

    assert_shows(run(chain(parent)), "Mine.")


def test_a_whole_path_does_not_mark_a_deeper_node_whose_path_ends_the_same(run):
    root = chain(chain(backstage("a"), name="team"), agent("a"), name="team")
    assert_shows(run(root, nodes={"team/a": "show"}), "a speaks.")


def test_a_drafter_counts_for_a_loop_inside_a_custom_agent(run):
    mine = InTurn(name="mine", sub_agents=[loop(backstage("critic"), agent("reviser"))])
    assert_shows(run(sequence(backstage("drafter"), mine)), "reviser speaks.")


def test_an_empty_function_passes_on_all_that_a_custom_agent_would_have_shown(run):
    mine = InTurn(name="mine", sub_agents=[agent("a"), agent("b")])
    assert_shows(run(chain(mine, function("save"))), "a speaks.", "b speaks.")
